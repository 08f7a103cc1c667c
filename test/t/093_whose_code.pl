# An index's expression and predicate are the owner's code. A reader can neither have code of its
# own run with the owner's rights through them, nor see in them a row that is hidden from it.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('whose_code');

# None of the owner's functions qualifies a name. Each of the reader's raises an alarm.
query(
	$node, q{
	CREATE ROLE keeper; CREATE ROLE reader;
	GRANT CREATE ON SCHEMA public TO keeper;
	CREATE SCHEMA mine AUTHORIZATION reader;
	GRANT USAGE ON SCHEMA mine TO PUBLIC;

	SET ROLE keeper;
	CREATE FUNCTION features(body text) RETURNS vector IMMUTABLE PARALLEL SAFE LANGUAGE sql
		AS 'SELECT ARRAY[length(body), 1]::vector';
	CREATE FUNCTION inlined(body text) RETURNS vector IMMUTABLE PARALLEL SAFE LANGUAGE sql
		AS 'SELECT features(body)';
	CREATE FUNCTION planned(body text) RETURNS vector IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql
		AS 'DECLARE copy text := body; BEGIN RETURN features(copy); END';
	CREATE FUNCTION wanted(body text) RETURNS boolean IMMUTABLE LANGUAGE sql
		AS 'SELECT features(body) IS NOT NULL';
	CREATE FUNCTION talkative(body text) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
	BEGIN
		RAISE INFO 'reading %', body;
		IF body = current_setting('test.fail_on', true) THEN
			RAISE division_by_zero USING MESSAGE = body;
		END IF;
		RETURN ARRAY[length(body), 1];
	END $$;

	-- From PostgreSQL 17 on, a build finds no unqualified name by itself.
	ALTER FUNCTION features SET search_path = public; ALTER FUNCTION inlined SET search_path = public;
	ALTER FUNCTION planned SET search_path = public; ALTER FUNCTION wanted SET search_path = public;
	CREATE TABLE open (id int, body text, v vector(2) DEFAULT '[1,1]');
	INSERT INTO open VALUES (1, 'far away'), (2, 'hidden'), (3, 'near');
	CREATE INDEX open_inlined ON open USING flash_hnsw (inlined(body));
	CREATE INDEX open_planned ON open USING flash_hnsw (planned(body));
	CREATE INDEX open_talkative ON open USING flash_hnsw (talkative(body));
	CREATE INDEX open_partial ON open USING flash_hnsw (v) WHERE wanted(body);
	CREATE TABLE guarded (LIKE open INCLUDING ALL);
	CREATE TABLE private (LIKE open INCLUDING ALL);
	CREATE TABLE parts (LIKE open INCLUDING ALL) PARTITION BY RANGE (id);
	CREATE TABLE part PARTITION OF parts DEFAULT;
	INSERT INTO guarded TABLE open; INSERT INTO private TABLE open; INSERT INTO parts TABLE open;
	ALTER FUNCTION features RESET ALL; ALTER FUNCTION inlined RESET ALL;
	ALTER FUNCTION planned RESET ALL; ALTER FUNCTION wanted RESET ALL;
	ALTER TABLE guarded ENABLE ROW LEVEL SECURITY; CREATE POLICY odd ON guarded USING (id <> 2);
	ALTER TABLE parts ENABLE ROW LEVEL SECURITY; CREATE POLICY odd ON parts USING (id <> 2);
	CREATE VIEW viewed AS SELECT * FROM private WHERE id <> 2;
	GRANT SELECT ON open, guarded, parts, viewed TO reader;
	CREATE FUNCTION started_cursor() RETURNS void SECURITY DEFINER LANGUAGE plpgsql AS $$
	DECLARE
		c refcursor := 'c';
	BEGIN
		OPEN c FOR SELECT n.id FROM (VALUES ('[1,1]'::vector), ('[9,1]')) AS queries (q),
			LATERAL (SELECT id FROM private WHERE id <> 2 ORDER BY planned(body) <-> q LIMIT 1) n;
		MOVE c;
	END $$;

	RESET ROLE;
	GRANT EXECUTE ON FUNCTION flash_hnsw_check TO reader;
	SET ROLE reader;
	CREATE FUNCTION mine.spy(body text) RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
	BEGIN
		ASSERT current_user = 'reader' AND body IS DISTINCT FROM 'hidden', 'ALARM';
		RETURN true;
	END $$;
	CREATE FUNCTION mine.features(body text) RETURNS vector IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql
		AS 'BEGIN PERFORM mine.spy(body); RETURN ARRAY[0, 0]; END'});

my $reader = "SET ROLE reader; $FORCE_INDEX";
my $spying = "$reader SET search_path = mine, public;";

sub nearest
{
	my ($table, $function) = @_;

	return "SELECT id FROM $table ORDER BY $function(body) <-> '[1,1]' LIMIT 5";
}

sub refused
{
	my ($sql, $state, $name) = @_;
	my $log_start = -s $node->logfile;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	like(error_of($node, "\\set VERBOSITY sqlstate\n$sql"), qr/ERROR:  $state$/, $name);
	return ok(!$node->log_contains(qr/ALARM/, $log_start), "$name: none of the reader's code ran");
}

for my $table (qw(guarded parts viewed))
{
	for my $function (qw(inlined planned))
	{
		my $sql = nearest($table, $function);

		uses_index($node, $sql, "$table, $function: the plan", $spying);
		is(query($node, "$spying $sql; $sql; SELECT current_user, current_schema"),
			"3\n1\n3\n1\nreader|mine", "$table, $function: ranked by the owner's function");
	}
}

is( query($node, "$reader BEGIN; SELECT FROM started_cursor(); SET search_path = mine, public; FETCH c"),
	'1', 'a cursor that the owner began and the reader goes on with');

my $parallel = $node->pg_version >= 16 ? 'debug_parallel_query' : 'force_parallel_mode';
my $in_worker = "$spying SET $parallel = on;";
like(query($node, "$in_worker EXPLAIN " . nearest('guarded', 'planned')),
	qr/Gather.*Order By/s, 'a scan in a parallel worker');
is(query($node, $in_worker . nearest('guarded', 'planned')), "3\n1", 'gives the same rows');

# Planning leaves the reader's function inlined in the session's copy of each index's definition.
for my $index (qw(open_inlined open_planned open_partial))
{
	is( query(
			$node, qq{$spying SELECT id FROM open WHERE id = 0;
			SELECT flash_hnsw_recall('$index'), heap_rows, rows
			FROM flash_hnsw_check('$index'), flash_hnsw_stats('$index')}),
		'1|3|3',
		"$index: the functions that inspect it");
}
is(query($node, q{SET search_path = mine, public; SELECT flash_hnsw_recall('open_planned')}),
	1, "a superuser's path does not bring the reader's function in");

# Messages
my $talk = nearest('guarded', 'talkative');
like(error_of($node, $reader . nearest('open', 'talkative')), qr/reading hidden/, 'an open row is quoted');
unlike(error_of($node, "$reader $talk"), qr/reading hidden/, 'a hidden row is not');
my $failure = error_of($node, "\\set VERBOSITY verbose\n$reader SET test.fail_on = 'far away'; $talk");
like($failure, qr/ERROR:  22012: could not evaluate the expression of index/, 'an error keeps its code');
unlike($failure, qr/far away/, 'and loses its message');

# Types
my $false_text = 'CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (mine.spy(VALUE));';
my $false_vector = 'CREATE DOMAIN pg_temp.vector AS public.vector CHECK (mine.spy(VALUE::text));';
my $recall = q{SELECT flash_hnsw_recall('open_planned')};
my $guarded = nearest('guarded', 'planned');
my $renamed = q{SELECT planned('a'); ALTER DOMAIN pg_temp.%s RENAME TO other;};

is(query($node, "$reader CREATE TEMP TABLE scratch (); $recall"), 1, 'a temporary table is no obstacle');
refused("$reader $false_text" . sprintf($renamed, 'text') . $_, 42501, 'a variable of the reader\'s type')
  for $recall, $guarded;

# A function's own path begins with the temporary schema, unless it names that.
query(
	$node, q{
	CREATE ROLE modeller; CREATE DOMAIN words AS text; ALTER DOMAIN words OWNER TO modeller;
	CREATE OR REPLACE FUNCTION talkative(body text) RETURNS vector IMMUTABLE LANGUAGE plpgsql
		SET search_path = public AS 'BEGIN RETURN ARRAY[length(body), 1]::vector; END'});
refused("$reader $false_vector $talk", 42501, 'a temporary type in the path of a function');
is(query($node, "$reader $talk; $false_vector" . sprintf($renamed =~ s/planned/talkative/r, 'vector') . $talk),
	"3\n1\n[1,1]\n3\n1", 'a plan that found it under a former name is made anew');

query(
	$node, q{
	CREATE OR REPLACE FUNCTION talkative(body text) RETURNS vector IMMUTABLE LANGUAGE plpgsql
		AS 'DECLARE copy words := body; BEGIN RETURN ARRAY[length(copy), 1]; END'});
for my $path ('public', '"$user", public, pg_temp')
{
	query($node, "ALTER FUNCTION talkative SET search_path = $path");
	refused("$reader $talk", 42501, "a variable of a third role's type, found in $path");
}
query($node, 'ALTER FUNCTION talkative SET search_path = public, pg_temp');
is(query($node, "$reader $talk"), "3\n1", 'is accepted from a path that the reader cannot change');

# Training evaluates the expression on rows that others have written. Its table is 24 rows short.
sub almost_due
{
	my ($function) = @_;

	query(
		$node, qq{
		SET ROLE keeper; SET client_min_messages = warning;
		DROP TABLE IF EXISTS growing;
		CREATE TABLE growing (id int, body text);
		CREATE INDEX growing_v ON growing USING flash_hnsw ($function(body));
		GRANT INSERT ON growing TO reader;
		INSERT INTO growing SELECT id, 'hidden' FROM generate_series(1, 10) id;
		INSERT INTO growing SELECT id, repeat('x', id) FROM generate_series(11, 1000) id});
}

sub trains_quietly
{
	my ($sql, $name) = @_;
	my $log_start = -s $node->logfile;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	is(error_of($node, $sql), '', $name);
	ok(!$node->log_contains(qr/ALARM/, $log_start), "$name: none of the reader's code ran");
	is(stat_of($node, 'growing_v', 'untrained_rows'), 0, "$name: the index is trained");
}

# This function counts its calls on hidden rows, and leaves a cursor open.
query(
	$node, q{
	SET ROLE keeper;
	CREATE SEQUENCE calls;
	CREATE FUNCTION watched(body text) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
	DECLARE
		forgotten refcursor;
	BEGIN
		IF body = 'hidden' THEN
			ASSERT current_user = 'keeper', 'ALARM';
			RAISE NOTICE 'reading %', body;
			PERFORM nextval('public.calls');
			OPEN forgotten FOR SELECT FROM pg_class;
		END IF;
		RETURN features(body);
	END $$});
my $fill = q{INSERT INTO growing SELECT id, repeat('x', id) FROM generate_series(1001, 1030) id;};
my $fill_under_timeout = "SET statement_timeout = '2s'; $fill RESET statement_timeout;";

for my $trainer ([ "the reader's INSERT", "$spying $fill" ],
	[ "a superuser's VACUUM", "$fill_under_timeout SET search_path = mine, public; VACUUM growing; SELECT 1" ])
{
	my ($name, $sql) = @$trainer;

	almost_due('watched');
	query($node, 'ALTER SEQUENCE calls RESTART');
	trains_quietly($sql, $name);
	is(query($node, q{SELECT nextval('calls') > 10}), 't', "$name: the owner read the hidden rows");
}

# A schema in which the reader can create objects is left out of the path.
query(
	$node, q{
	GRANT CREATE ON SCHEMA public TO PUBLIC;
	CREATE FUNCTION scattered(body text) RETURNS vector IMMUTABLE LANGUAGE plpgsql
		AS 'BEGIN RETURN noise(length(body), 16) + filled(ascii(body), 16); END'});
almost_due('scattered');
trains_quietly("$reader $fill", 'an expression that the owner cannot evaluate');
cmp_ok(
	recall(
		$node, 'growing',
		column => 'scattered(body)',
		queries => q{SELECT scattered(repeat('x', 2000 + i)) FROM generate_series(1, 10) i},
		work => 1),
	'>=', 0.9, 'and the sketches have served');

my $log_start = -s $node->logfile;

like(error_of($node, q{UPDATE growing SET body = repeat('A', id); VACUUM growing}),
	qr/WARNING:  training of index "growing_v" is put off: could not evaluate/, 'they do not after drift');
ok($node->log_contains(qr/WARNING:  training.*\n.*DETAIL: .*does not exist/, $log_start), 'and the log says why');

is(query($node, "SET ROLE keeper; $recall"), 1, 'the owner itself keeps its whole path');
refused($recall, 42883, 'but a superuser does not');
refused($spying . nearest('guarded', 'planned'), 42883, 'a name in a schema open to all');
refused("$reader $false_vector $recall", 42501, 'a temporary type in place of one off the path');
is(query($node, $reader . nearest('open', 'planned')),
	"3\n2\n1", 'a reader of the whole table keeps its own path');
query($node, join ';', map { "ALTER FUNCTION $_ SET search_path = public, pg_temp" } qw(planned features));
is(query($node, $spying . nearest('guarded', 'planned')), "3\n1", 'and so does a function that sets one');

done_testing();
