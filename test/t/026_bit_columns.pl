# Bit strings under Hamming and Jaccard distance. Both give many ties, so answers are compared by
# their distances.
use strict;
use warnings;

use FlashTest;
use Test::More;

my %CLASSES = (hamming => '<~>', jaccard => '<%>');
my $node = start_node('bits', conf => 'max_parallel_maintenance_workers = 0');

# A set is one of forty topics with some members missing and some strays. Sizes differ twentyfold.
query(
	$node, q{
	CREATE FUNCTION members(seed bigint) RETURNS bit varying LANGUAGE sql IMMUTABLE
		RETURN binary_quantize(near_topic(seed, 250, seed % 40, 0.7) + filled(-0.3 - seed % 11 / 12.0, 250));
	CREATE TABLE hamming AS
		SELECT id, binary_quantize(embedding(id, 250))::bit(250) AS v FROM generate_series(1, 4000) id;
	CREATE TABLE jaccard AS SELECT id, members(id)::bit(250) AS v FROM generate_series(1, 4000) id});
my %QUERY = (hamming => 'binary_quantize(embedding(9000 + i, 250))', jaccard => 'members(9000 + i)::"bit"');

sub recall_of
{
	my ($class, $queries, $k) = @_;
	my $nearest = "SELECT v $CLASSES{$class} q AS distance FROM $class ORDER BY 1 LIMIT $k";

	return query(
		$node, qq{
		$FORCE_SORT
		CREATE TEMP TABLE truth AS WITH queries (q) AS MATERIALIZED ($queries)
			SELECT q, (SELECT max(distance) FROM ($nearest) n) AS bound FROM queries;
		$FORCE_INDEX
		SELECT avg((SELECT count(*) FROM ($nearest) n WHERE distance <= bound)) / $k FROM truth});
}

# Assert that the index gives the same value as a sort does.
sub as_sorted
{
	my ($select, $name) = @_;
	my $sql = "SELECT count(*), md5(string_agg(found::text, ' ')) FROM ($select) found";
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	uses_index($node, $sql, "$name: the plan", $FORCE_INDEX);
	return is(query($node, "$FORCE_INDEX $sql"), query($node, "$FORCE_SORT $sql"), $name);
}

for my $class (sort keys %CLASSES)
{
	my $distance = "v $CLASSES{$class}";
	my $queries = "SELECT $QUERY{$class} FROM generate_series(1, 40) i";
	my $one = "(SELECT v FROM $class WHERE id = 7)";

	query($node, "CREATE INDEX ${class}_v ON $class USING flash_hnsw (v bit_${class}_ops, id); ANALYZE $class");
	is(stat_of($node, "${class}_v", 'dimensions, layout, coding, code_bytes'),
		"250|compact|$class|32", "$class: the index is compact, and its codes are the strings");
	uses_index($node, "SELECT id FROM $class ORDER BY $distance $one LIMIT 10", "$class: it is chosen");
	cmp_ok(recall_of($class, $queries, $_), '>=', 0.95, "$class: recall of $_ rows") for 10, 200;
	my $plan = query($node, "$FORCE_INDEX EXPLAIN ANALYZE SELECT id FROM $class ORDER BY $distance $one LIMIT 11");
	cmp_ok($plan =~ /Hops: (\d+)/ ? $1 : 9999, '<', 400, "$class: a query reads a tenth of the nodes at most");
	is($plan =~ /Reranked: (\d+)/ ? $1 : 0, 11, "$class: and fetches only the rows of its answer");

	query(
		$node, qq{
		INSERT INTO $class SELECT 4000 + i, $QUERY{$class} FROM generate_series(100, 500) i;
		INSERT INTO $class SELECT -i, CASE WHEN i > 3 THEN 0::bit(250) END FROM generate_series(1, 30) i;
		DELETE FROM $class WHERE id % 9 = 1;
		VACUUM $class});
	checks_clean($node, "${class}_v");
	cmp_ok(recall_of($class, $queries, 10), '>=', 0.95, "$class: recall after writes");
	cmp_ok(query($node, "SELECT flash_hnsw_recall('${class}_v', ARRAY($queries))"),
		'>=', 0.95, "$class: as flash_hnsw_recall finds too");

	# The empty set is at a distance from every set, so it comes before the NULLs.
	for my $query ($one, '0::bit(250)', '(~0::bit(250))')
	{
		as_sorted("SELECT $distance $query FROM $class ORDER BY 1 LIMIT 9000", "$class: all rows from $query");
	}
	as_sorted("SELECT $distance $one FROM $class WHERE id < 0 AND $distance $one <= 250 ORDER BY 1 LIMIT 50",
		"$class: empty sets pass a threshold");
	like(
		error_of($node, "$FORCE_INDEX SELECT id FROM $class ORDER BY $distance B'101' LIMIT 1"),
		qr/cannot compare a string of 250 bits with one of 3/,
		"$class: a query of another length");

	# These are untrained, and so exact, but for the shortest. Those are all ties.
	for my $case ([ 1, 1500 ], [ 7, 1500 ], [ 64, 300 ], [ 1537, 100 ], [ 64_000, 5 ])
	{
		my ($bits, $rows) = @$case;

		query(
			$node, qq{
			DROP TABLE IF EXISTS lengths;
			CREATE TABLE lengths (id int, v bit($bits));
			CREATE INDEX ON lengths USING flash_hnsw (v bit_${class}_ops);
			INSERT INTO lengths SELECT id, (SELECT ('x' || string_agg(md5(id || ' ' || part), ''))::bit($bits)
				FROM generate_series(0, $bits / 128) part) FROM generate_series(1, $rows) id});
		as_sorted("SELECT $distance (SELECT v FROM lengths WHERE id = 2) FROM lengths ORDER BY 1 LIMIT 20",
			"$class: $bits bits");
	}

	# The longest strings that are held whole, whose fast nodes would not fit a page, and longer ones.
	for my $case ([ 2016, $class, 'builder = partitions' ], [ 2016, $class, 'builder = insertion, m = 40' ],
		[ 2016, $class, 'layout = fast, graph = taumg' ], [ 2017, 'plain', 'coding = plain' ])
	{
		my ($bits, $coding, $options) = @$case;

		query(
			$node, qq{
			DROP TABLE IF EXISTS long;
			CREATE TABLE long AS
				SELECT id, binary_quantize(embedding(id, $bits))::bit($bits) AS v FROM generate_series(1, 1200) id;
			CREATE INDEX long_v ON long USING flash_hnsw (v bit_${class}_ops) WITH ($options);
			INSERT INTO long SELECT -id, v >> 1 FROM long WHERE id <= 50;
			DELETE FROM long WHERE id % 7 = 0;
			VACUUM long});
		is(stat_of($node, 'long_v', 'coding, layout'), "$coding|compact", "$class: $bits bits with $options");
		checks_clean($node, 'long_v');
		cmp_ok(query($node, "SELECT flash_hnsw_recall('long_v', ARRAY(SELECT v FROM long LIMIT 30))"),
			'>=', 0.95, "$class: their recall");
	}
}

# The signs find candidates, and the vectors rank them. The expression needs no cast.
query(
	$node, q{
	CREATE TABLE items AS SELECT id, embedding(id, 256) AS v FROM generate_series(1, 2000) id;
	CREATE INDEX items_signs ON items USING flash_hnsw (binary_quantize(v) bit_hamming_ops);
	ANALYZE items});
my $reranked = q{
	SELECT id FROM (SELECT * FROM items ORDER BY binary_quantize(v) <~> binary_quantize(embedding(77, 256)) LIMIT 40) near
	ORDER BY v <=> embedding(77, 256) LIMIT 1};
uses_index($node, $reranked, 'binary_quantize uses the index', $FORCE_INDEX =~ s/enable_sort = off/enable_sort = on/r);
is(query($node, $reranked), 77, 'and finds the row itself');

# The index knows these distances.
my $signs = 'SELECT binary_quantize(v) <~> binary_quantize(embedding(77, 256)) FROM items ORDER BY 1 LIMIT 10';
as_sorted("$signs * 200", 'distances from the index');
like(query($node, "$FORCE_INDEX EXPLAIN ANALYZE $signs"), qr/Rows Reranked: 0$/m, 'no vector is read for them');

# It does not tell them to a role that could not have worked them out.
query(
	$node, q{
	CREATE ROLE reader;
	CREATE TABLE secrets AS SELECT id, v FROM hamming WHERE id BETWEEN 1 AND 1500;
	ALTER TABLE secrets ADD PRIMARY KEY (id);
	CREATE FUNCTION secret_of(wanted int) RETURNS bit varying LANGUAGE plpgsql IMMUTABLE
		AS 'BEGIN RETURN (SELECT v FROM public.secrets WHERE id = wanted); END';
	CREATE TABLE holders AS SELECT id FROM secrets;
	CREATE INDEX ON holders USING flash_hnsw ((secret_of(id)::bit(250)) bit_hamming_ops);
	GRANT SELECT ON holders TO reader});
my $secret = 'SELECT secret_of(id)::bit(250) <~> 0::bit(250) FROM holders ORDER BY 1 LIMIT 3';
uses_index($node, $secret, 'an index on a function that reads a table', $FORCE_INDEX);
like(error_of($node, "SET ROLE reader; $FORCE_INDEX $secret"), qr/permission denied for table secrets/, 'keeps its secrets');

query($node, 'ALTER INDEX items_signs SET (layout = fast); REINDEX INDEX items_signs');
is(stat_of($node, 'items_signs', 'layout'), 'fast', 'the fast layout can be had');
checks_clean($node, 'items_signs');

my (undef, undef, $warning) =
  $node->psql('postgres', 'ALTER INDEX items_signs SET (subspaces = 16); REINDEX INDEX items_signs');
like($warning, qr/coding, subspaces and pca_dims do not apply/, 'options for codes are said to be ignored');
is(stat_of($node, 'items_signs', 'code_bytes'), 32, 'and are');

query(
	$node, q{
	CREATE TABLE loose (v bit varying, wide bit(64001));
	CREATE INDEX ON loose USING flash_hnsw (v bit_hamming_ops);
	INSERT INTO loose VALUES (B'101')});
my %refused = (
	q{INSERT INTO loose VALUES (B'')} => qr/strings of 1 to 64000 bits, not 0/,
	q{INSERT INTO loose VALUES (0::bit(64001))} => qr/strings of 1 to 64000 bits, not 64001/,
	q{INSERT INTO loose VALUES (B'1011')} => qr/expected 3 dimensions, not 4/,
	'CREATE INDEX ON loose USING flash_hnsw (wide bit_hamming_ops)' => qr/more than 64000 dimensions/);
like(error_of($node, $_), $refused{$_}, $_) for sort keys %refused;

done_testing();
