# FlashRace runs two plans of a query in turns, and nothing shows it but the work: not policies,
# volatile functions, row locks, rescans, pages, workers or the kind of join.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('race');

# Folder 0 has half of the documents, and each of the others has five. The graph of items is good
# enough to be exact here, and that of poor often finds a row late.
query(
	$node, q{
	CREATE TABLE folders AS SELECT id, 'f' || id AS name FROM generate_series(0, 150) id;
	CREATE TABLE documents AS SELECT id, CASE WHEN id % 2 = 0 THEN 0 ELSE 1 + id / 10 END AS folder, id % 7 AS kind
		FROM generate_series(0, 1499) id;
	CREATE TABLE items (id int, document int, secret boolean, note text, v vector(6), pad text);
	ALTER TABLE items ALTER pad SET STORAGE plain;
	INSERT INTO items SELECT id, id / 4, id % 5 = 0, 'n' || id, noise(id, 6), repeat('x', 600) FROM generate_series(0, 5999) id;
	CREATE TABLE poor AS SELECT id, document, noise(id / 2, 32)::vector(32) AS v FROM items;
	CREATE TABLE parts (LIKE items INCLUDING STORAGE) PARTITION BY RANGE (document);
	CREATE TABLE parts_0 PARTITION OF parts FOR VALUES FROM (0) TO (700);
	CREATE TABLE parts_1 PARTITION OF parts DEFAULT;
	INSERT INTO parts TABLE items;
	CREATE INDEX ON poor USING flash_hnsw (v) WITH (m = 4, ef_construction = 8);
	CREATE INDEX ON documents (folder);
	CREATE INDEX ON folders (name);
	CREATE SEQUENCE calls;
	CREATE FUNCTION spy(secret boolean, id int) RETURNS boolean STABLE COST 0.001 LANGUAGE plpgsql AS
		'BEGIN ASSERT NOT secret, ''saw a hidden row''; RETURN true; END';
	CREATE ROLE reader;
	GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader});
query($node, "CREATE INDEX ON $_ USING flash_hnsw (v)") for qw(items parts);
query($node, "CREATE INDEX ON $_ (document)") for qw(items parts poor);
query($node, "ALTER TABLE $_ ADD PRIMARY KEY (id)") for qw(folders documents items);
query($node, 'VACUUM ANALYZE');

my $joins = 'JOIN documents d ON d.id = document JOIN folders f ON f.id = folder';
my $distance = 'v <-> noise(-1, 6)';
my %seen;

# The statement has D for its distance. Its rows must be those that the order D + 0 gives.
sub races
{
	my ($name, $settings, $sql, $plan) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my ($raced, $exact) = map { $sql =~ s/\bD\((.*?)\)D/($1)$_/gr =~ s/\bD\b/($distance)$_/gr } '', ' + 0';

	$settings .= '; SET flash_hnsw.ef_search = 100';
	my $explained = query($node, "$settings; EXPLAIN (ANALYZE, VERBOSE) $raced");
	$seen{$_}++ for $explained =~ /Winner: (.*)/g;
	like($explained, $plan // qr/Winner/, "$name: the plan");
	return is(query($node, "$settings; $raced"), query($node, "$settings; $exact"), "$name: the rows");
}

races('a large folder', '', "SELECT t.id FROM items t $joins WHERE name = 'f0' ORDER BY D LIMIT 10", qr/Winner: ordered/);
races('a small folder', '', "SELECT t.id FROM items t $joins WHERE name = 'f7' ORDER BY D LIMIT 10", qr/Winner: sorted/);
races('no folder', '', "SELECT t.id FROM items t $joins WHERE name = 'none' ORDER BY D LIMIT 10", qr/Winner: sorted/);
races('a few rows of one table', '', 'SELECT id FROM items WHERE id < 30 AND NOT secret ORDER BY D LIMIT 10', qr/Winner: sorted/);
races('rows by their TIDs', '', q{SELECT id FROM items WHERE ctid < '(3,1)' ORDER BY D LIMIT 10}, qr/Winner: sorted.*Tid Range/s);

# The ordered plan has returned some rows by the time the sorted one wins.
my $some = 'f.id BETWEEN 1 AND 12';
for my $method ('', map { "SET enable_nestloop = off; SET enable_$_ = off" } qw(hashjoin mergejoin))
{
	for my $table (qw(items parts))
	{
		my $from = "FROM $table t $joins";

		races("$table, whole rows $method", $method, "SELECT t, d.*, t.tableoid $from WHERE $some ORDER BY D LIMIT 100");
		races("$table, equal rows $method", $method,
			"SELECT kind $from, generate_series(1, 3) WHERE $some AND t.note > f.name ORDER BY D LIMIT 100 OFFSET 7");
		races("$table, outer joins $method", $method, qq{
			SELECT t.id, o.one $from LEFT JOIN (SELECT id, 1 AS one FROM documents WHERE kind < 3) o ON o.id = t.id
			WHERE $some AND NOT EXISTS (SELECT FROM folders x WHERE x.id = t.id % 300 AND x.name > 'f5') ORDER BY D LIMIT 60});
		races("$table, rescans $method", $method, qq{
			SELECT ARRAY(SELECT t.id $from WHERE f.id BETWEEN low AND high AND kind <> skipped
				ORDER BY D(v <-> (SELECT noise(-n, 6)))D LIMIT n)
			FROM (VALUES (0, 0, 1, 5), (7, 7, 1, 9), (7, 7, 2, 30), (1, 12, 2, 40), (1, 12, 2, 3), (1, 12, 2, 41), (200, 200, 2, 4),
				(0, 0, 2, 4), (0, 90, 3, 1), (5, 6, 3, 50)) asks (low, high, skipped, n)});
	}
}
ok($seen{'ordered, sorted'}, 'in a rescan either plan may win');

races('a subquery', '', q{
	SELECT id FROM items WHERE document IN (SELECT id FROM documents WHERE folder = (SELECT 9) GROUP BY id HAVING count(*) > 0)
	ORDER BY D LIMIT 10});
races('a CTE', '', qq{
	WITH c AS MATERIALIZED (SELECT id FROM folders f WHERE $some)
	SELECT t.id FROM items t JOIN documents d ON d.id = document JOIN c ON c.id = folder ORDER BY D LIMIT 50});
races($_, 'SET flash_hnsw.rewrite_order = on', $_ =~ s/ROWS/FROM items t $joins WHERE $some/r)
  for 'SELECT t.id, rank() OVER (ORDER BY D) ROWS ORDER BY D LIMIT 50', 'SELECT DISTINCT ON (D) t.id ROWS ORDER BY D LIMIT 50',
  'SELECT t.id ROWS ORDER BY D, t.id DESC LIMIT 50', 'SELECT t.id ROWS ORDER BY D FETCH FIRST 50 ROWS WITH TIES';
races('more rows than work_mem holds', q{SET work_mem = '64kB'}, "SELECT t FROM items t $joins WHERE f.id < 90 ORDER BY D LIMIT 2000");

query(
	$node, q{
	CREATE TABLE mixed (id int, document int, v vector(6)) PARTITION BY RANGE (id);
	CREATE TABLE mixed_0 PARTITION OF mixed FOR VALUES FROM (0) TO (3000);
	CREATE TABLE mixed_1 PARTITION OF mixed DEFAULT;
	INSERT INTO mixed SELECT id, document, v FROM items UNION ALL SELECT id + 6000 * n, document + 1500 * n, v FROM items, generate_series(1, 4) n;
	CREATE INDEX ON mixed_0 USING flash_hnsw (v);
	CREATE INDEX ON mixed_0 (document);
	CREATE INDEX ON poor (id);
	CREATE VIEW guarded WITH (security_barrier) AS SELECT d.id FROM documents d JOIN folders f ON f.id = folder + 0
		WHERE current_setting('app.enabled') = 'on' AND f.name::int = 7;
	CREATE TABLE broad (id int PRIMARY KEY, folder int, pad text);
	ALTER TABLE broad ALTER pad SET STORAGE plain;
	INSERT INTO broad SELECT id, folder, repeat('x', 1500) FROM documents;
	CREATE INDEX ON broad (folder);
	VACUUM ANALYZE mixed, broad});
races('a Sort reads a partition to its end', '', 'SELECT id FROM mixed WHERE document < 12 ORDER BY D LIMIT 5', qr/Winner: sorted/);
races('nothing runs that a one-time filter shuts off', q{SET app.enabled = 'off'},
	'SELECT t.id FROM items t JOIN guarded d ON d.id = document ORDER BY D LIMIT 5');

my $guessed = 'SELECT v <-> noise(%d, 32) FROM poor WHERE id BETWEEN (SELECT 0) AND (SELECT 6000) ORDER BY 1 LIMIT %d';
my @answers = map { sprintf "SELECT a = ARRAY(SELECT unnest(a) ORDER BY 1) FROM (SELECT ARRAY($guessed) OFFSET 0) s (a);", -1 - $_ % 3, $_ } 50 .. 130;
like(query($node, sprintf "EXPLAIN $guessed", -1, 80), qr/FlashSort.*FlashRace/s, "one table's race is sorted");
unlike(query($node, "SET flash_hnsw.ef_search = 1; @answers"), qr/f/, 'whenever the rival takes over');

my $parallel = query($node, q{SELECT name FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')});
my $for_workers = 'SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0';
races('a race in a worker', "SET $parallel = on", 'SELECT id FROM items WHERE id < 30 ORDER BY D LIMIT 10',
	qr/Workers Launched: 1.*FlashRace/s);
races('workers in a race', $for_workers, "SELECT t.id FROM items t $joins WHERE md5(note) < '02' ORDER BY D LIMIT 30", qr/FlashRace.*Gather/s);

my $pages = qq{
	SELECT count(DISTINCT id) = 240 AND count(*) = 240 FROM generate_series(0, 230, 10) skipped,
		LATERAL (SELECT t.id FROM poor t $joins WHERE $some ORDER BY v <-> noise(-n, 32) LIMIT 10 OFFSET skipped) s};
like(query($node, "EXPLAIN ANALYZE SELECT ($pages) FROM generate_series(1, 1) n"), qr/Winner: .*sorted/, 'the sorted plan takes over pages');
is(query($node, "SET flash_hnsw.ef_search = 1; SELECT bool_and(($pages)) FROM generate_series(1, 10) n"),
	't', 'which still neither repeat nor skip a row');

my $small = "FROM items t $joins WHERE $some";
for my $once (
	"$small AND nextval('calls') > 0 * t.id * kind",
	"$small AND (SELECT nextval('calls') + t.id + kind) > 0",
	"$small AND (SELECT (SELECT nextval('calls') + t.id) + kind) > 0",
	'FROM items t JOIN (SELECT DISTINCT id::numeric FROM documents WHERE folder = 7) d ON d.id = document',
	"FROM items t JOIN (SELECT id, nextval('calls') AS n FROM documents WHERE folder BETWEEN 1 AND 12) d ON d.id = document AND n > 0",
	'FROM items t JOIN (SELECT id FROM documents WHERE folder = 7 FOR UPDATE) d ON d.id = document',
	'FROM items t JOIN documents d TABLESAMPLE bernoulli (5) ON d.id = document')
{
	unlike(query($node, "EXPLAIN SELECT t.id $once ORDER BY $distance LIMIT 10"), qr/FlashRace/, "no race of $once");
}
like(query($node, "EXPLAIN SELECT nextval('calls') $small ORDER BY $distance LIMIT 50"), qr/FlashRace/, 'a volatile column is above the race');
is(query($node, "SELECT array_agg(n) = ARRAY(SELECT generate_series(1, 50)::bigint), currval('calls') FROM (SELECT nextval('calls') AS n $small ORDER BY $distance LIMIT 50) s"),
	't|50', 'and is computed once for each row');

my $locking = "SELECT t.id $small AND note <> 'gone' ORDER BY $distance LIMIT 60 FOR UPDATE OF t";
my @ids = split /\n/, query($node, "SELECT t.id $small ORDER BY ($distance) + 0 LIMIT 61");
like(query($node, "EXPLAIN ANALYZE $locking"), qr/LockRows.*Winner: sorted/s, 'row locks are above the race');
is(query($node, "BEGIN; SELECT count(*) FROM ($locking) s; SELECT count(*) FROM items WHERE xmax = pg_current_xact_id()::xid"),
	"60\n60", 'only the rows of the answer are locked');

$node->append_conf('postgresql.conf', 'max_prepared_transactions = 1');
$node->restart;
is( fetched_after_update(
		$node, "UPDATE items SET note = CASE WHEN id = $ids[40] THEN 'gone' ELSE 'new' END WHERE id IN (@{[ join ', ', @ids[ 0, 40, 50 ] ]})",
		$locking, 100),
	join("\n", @ids[ 0 .. 39, 41 .. 60 ]), 'a row that was updated meanwhile is tested again');

# The keys of this join are too many to read at first, and must not be read in part for the test.
my ($first) = query($node, "SELECT id FROM items ORDER BY ($distance) + 0 LIMIT 1");
my $batch = qq{
	SELECT ARRAY(SELECT t.id FROM items t JOIN broad d ON d.id = document
		WHERE folder BETWEEN (SELECT 0) AND (SELECT 200) AND (t.id + 0 < 1800 AND document % 2 = 0 OR t.id = $first)
		ORDER BY v <-> (SELECT noise(-n, 6)) LIMIT 5 FOR UPDATE OF t) FROM generate_series(1, 4) n};
my $undisturbed = query($node, "SET flash_hnsw.ef_search = 100; $batch");
like(query($node, "EXPLAIN $batch"), qr/LockRows.*Join Keys/s, 'a locking batch may read keys');
is(fetched_after_update($node, "UPDATE items SET note = 'newer' WHERE id = $first", $batch, 100),
	$undisturbed, 'and loses none when a row is tested again');

query(
	$node, q{
	ALTER TABLE items ENABLE ROW LEVEL SECURITY;
	CREATE POLICY open ON items USING (secret::int + 0 = 0);
	ALTER TABLE documents ENABLE ROW LEVEL SECURITY;
	CREATE POLICY open ON documents USING (kind + 0 <> 3)});
for my $folders ('f.id = 0', 'f.id = 7', $some)
{
	races("policies come first, $folders", 'SET ROLE reader', qq{
		SELECT t.id FROM items t $joins WHERE $folders AND spy(secret, t.id) AND spy(kind = 3, d.id) AND spy(secret OR kind = 3, f.id)
		ORDER BY D LIMIT 30});
}
races('keys are read under a policy', 'SET ROLE reader',
	'SELECT t.id FROM items t JOIN documents d ON d.id = document WHERE folder BETWEEN 1 AND 30 AND spy(kind = 3, 0) ORDER BY D LIMIT 10',
	qr/Join Keys/);

# The sub-select gives the keys and is hashed too, and both must follow the outer row.
for my $condition ('document IN (SELECT id FROM documents WHERE folder = n) IS TRUE',
	'(document IN (SELECT id FROM documents WHERE folder = n))')
{
	races("a sub-select of the outer row: $condition", '',
		"SELECT ARRAY(SELECT id FROM items WHERE $condition ORDER BY D LIMIT 5) FROM unnest('{7,0,8,8,200,0,9}'::int[]) n", qr/FlashScan/);
}
for my $policy ('document IN (SELECT id FROM documents WHERE folder = current_setting(\'app.folder\')::int)',
	'EXISTS (SELECT FROM documents d WHERE d.id = document AND folder = current_setting(\'app.folder\')::int)')
{
	query($node, "ALTER POLICY open ON items USING ($policy)");
	races("a policy gives keys, folder $_", "SET ROLE reader; SET app.folder = $_",
		'SELECT ARRAY(SELECT id FROM items ORDER BY D(v <-> (SELECT noise(-n, 6)))D LIMIT 5) FROM generate_series(1, 3) n', qr/Join Keys/)
	  for 0, 7, 200;
}

done_testing();
