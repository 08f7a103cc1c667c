# What SQL promises of an ordered answer holds through the index, at default settings too: null tests,
# nodes that rely on the order, pages, row locks, volatile functions and sub-selects.
use strict;
use warnings;

use FlashTest;
use IndexScan;
use Test::More;

my $node = start_node('promises');
my $nearest = 'ORDER BY v <-> noise(-1, 32)';
my $plain_scan = "$FORCE_INDEX SET flash_hnsw.custom_scan = off;";

# Each vector is there three times. Uniform noise is hard enough to make rows late at any width.
query(
	$node, q{
	CREATE TABLE items AS SELECT id, id % 5 AS tenant, CASE WHEN id % 100 > 0 THEN noise(id % 2003, 32) END::vector(32) AS v
	FROM generate_series(1, 6009) id;
	CREATE INDEX ON items USING flash_hnsw (v);
	CREATE TABLE untrained AS SELECT * FROM items WHERE id <= 300;
	CREATE INDEX ON untrained USING flash_hnsw (v);
	CREATE TABLE keyed AS SELECT id, v, 1 a, 1 b, 1 c, 1 d, 1 e, 1 f, 1 g, id % 2 h FROM items WHERE id <= 1500;
	CREATE INDEX ON keyed USING flash_hnsw (v, a, b, c, d, e, f, g, h);
	CREATE TABLE parts (id int, v vector(32)) PARTITION BY HASH (id);
	CREATE TABLE parts_0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE parts_1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO parts SELECT id, noise(id, 32) FROM generate_series(1, 5000) id;
	CREATE INDEX ON parts USING flash_hnsw (v);
	CREATE TABLE documents AS SELECT id, id % 3 > 0 AS open FROM items;
	ALTER TABLE documents ADD PRIMARY KEY (id);
	CREATE TABLE queries AS SELECT noise(-i, 32) AS q FROM generate_series(1, 60) i;
	CREATE SEQUENCE calls;
	CREATE FUNCTION ascends(numbers float8[]) RETURNS boolean RETURN numbers = ARRAY(SELECT unnest(numbers) ORDER BY 1);
	VACUUM ANALYZE});

# Assert that a statement goes through an index, and what it returns.
sub answers
{
	my ($name, $settings, $sql, $expected) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my ($plan, $answer) = split /^answer\n?/m, query($node, "$settings; EXPLAIN (VERBOSE) $sql; SELECT 'answer'; $sql");

	like($plan, index_scan(), "$name: the plan");
	return is($answer, $expected, $name);
}

for my $case (
	[ items => 'v IS NOT NULL' ], [ items => 'v IS NULL' ], [ untrained => 'v IS NOT NULL' ], [ untrained => 'v IS NULL' ],
	[ keyed => 'a = 1 AND b = 1 AND c = 1 AND d = 1 AND e = 1 AND f = 1 AND g = 1 AND h = 0 AND v IS NOT NULL' ])
{
	my $rows = "FROM $case->[0] WHERE $case->[1]";

	answers($rows, $_, "SELECT count(*) FROM (SELECT $rows $nearest LIMIT 9999) s", query($node, "SELECT count(*) $rows"))
	  for $FORCE_INDEX, $plain_scan;
}

query(
	$node, q{
	CREATE FUNCTION my_tenant() RETURNS int VOLATILE LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
	ALTER TABLE items ENABLE ROW LEVEL SECURITY;
	CREATE POLICY own ON items USING (tenant = my_tenant());
	CREATE ROLE reader;
	GRANT SELECT ON items, queries TO reader});
answers('IS NOT NULL under a volatile policy', 'SET ROLE reader',
	"SELECT count(*) FROM (SELECT FROM items WHERE v IS NOT NULL $nearest LIMIT 10) s", 10);

# Each condition holds for every query's answer.
my %PROMISES = (
	'DISTINCT returns no row twice' =>
	  'SELECT count(DISTINCT d) = 10 FROM (SELECT DISTINCT v <-> q AS d FROM items ORDER BY 1 LIMIT 10) s',
	'DISTINCT ON returns no vector twice' =>
	  'SELECT count(DISTINCT id % 2003) = 10 FROM (SELECT DISTINCT ON (v <-> q) id FROM items ORDER BY v <-> q LIMIT 10) s',
	'WITH TIES returns all ties' => q{
		SELECT count(*) = (SELECT count(*) FROM items WHERE id % 2003 = ANY (array_agg(s.id % 2003)) AND v IS NOT NULL)
		FROM (SELECT id FROM items ORDER BY v <-> q FETCH FIRST 10 ROWS WITH TIES) s},
	'ranks follow the distance under a join' => q{
		SELECT ascends(ARRAY(SELECT rank() OVER (ORDER BY v <-> q) FROM items JOIN documents USING (id) WHERE open
			ORDER BY v <-> q LIMIT 20))},
	'ranks follow the distance across partitions' =>
	  'SELECT ascends(ARRAY(SELECT rank() OVER (ORDER BY v <-> q) FROM parts ORDER BY v <-> q LIMIT 40))',
	'five pages repeat no row' => q{
		SELECT count(DISTINCT id) = 50 FROM generate_series(0, 40, 10) skipped,
			LATERAL (SELECT id FROM parts_0 WHERE id % 3 > 0 ORDER BY v <-> q LIMIT 10 OFFSET skipped) s});
for my $name (sort keys %PROMISES)
{
	answers($name, $_, "SELECT bool_and(($PROMISES{$name})) FROM queries", 't') for $FORCE_INDEX, $plain_scan;
}

my $merged = qq{
	SELECT count(*) FROM (SELECT FROM (SELECT v <-> noise(-1, 32) AS d FROM parts_0 ORDER BY 1) a
		JOIN (SELECT v <-> noise(-1, 32) AS d FROM parts_0 ORDER BY 1) b USING (d) LIMIT 9999) s};
my $merging = "$FORCE_INDEX SET enable_hashjoin = off; SET enable_nestloop = off; SET flash_hnsw.ef_search = 1";
like(query($node, "$merging; EXPLAIN $merged"), qr/Merge Join/, 'a join on the distance merges');
answers('it finds every pair', $merging, $merged, query($node, "$FORCE_SORT $merged"));

# An outer query builds on a subquery's order, over a graph so poor that many rows are late.
query(
	$node, q{
	CREATE TABLE poor AS SELECT id, id % 3 AS kind, id % 2 AS tag, 'n' || id AS name, noise(id / 2, 32)::vector(32) AS v
	FROM generate_series(0, 2999) id;
	CREATE INDEX ON poor USING flash_hnsw (v) WITH (m = 4, ef_construction = 8);
	CREATE TABLE distances WITH (parallel_workers = 2) AS SELECT DISTINCT v <-> noise(-1, 32) AS d FROM poor;
	CREATE INDEX ON distances (d);
	CREATE FUNCTION costly(float8) RETURNS boolean IMMUTABLE PARALLEL SAFE COST 1e5 LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
	ANALYZE poor, distances});
my $narrow = "$FORCE_INDEX SET flash_hnsw.ef_search = 1; SET flash_hnsw.rewrite_order = on";
my $by_distance = 'SELECT *, v <-> noise(-1, 32) AS d FROM poor ORDER BY d';
my $in_parallel = "$narrow; SET enable_hashjoin = off; SET enable_nestloop = off";
my $gathered = "SELECT count(*) FROM distances JOIN ($by_distance) s USING (d) WHERE costly(distances.d + 0 * distances.tableoid::int) LIMIT 1";
like(query($node, "$in_parallel; EXPLAIN $gathered"), qr/Gather.*Merge Join.*FlashSort/s, 'workers merge on the distance');
answers('they find every pair', $in_parallel, $gathered, 3000);
answers('a subquery has more keys than are needed', $narrow,
	"SELECT count(*) FROM (SELECT id FROM ($by_distance, kind OFFSET 0) s WHERE kind = tag ORDER BY d LIMIT 30) x", 30);
answers('only a text key is left', $narrow,
	"SELECT name FROM ($by_distance, name OFFSET 0) s WHERE d = (SELECT noise(4, 32) <-> noise(-1, 32)) ORDER BY name LIMIT 3", "n8\nn9");
answers('WHERE fixes the key of a group', $narrow,
	"SELECT kind, count(d) FROM ($by_distance) s WHERE kind = 1 GROUP BY kind LIMIT 10", '1|1000');
answers('WHERE fixes the key of a window', $narrow,
	"SELECT count(d) OVER (ORDER BY kind) FROM ($by_distance) s WHERE kind = 1 LIMIT 1", 1000);
answers("a window with partitions drops rows by $_", $narrow, qq{
	SELECT count(*) FROM (SELECT * FROM (SELECT d, $_ FROM ($by_distance) s ORDER BY d) w WHERE n <= 1 ORDER BY d LIMIT 1400) x}, 1400)
  for 'row_number() OVER (PARTITION BY d) AS n', 'row_number() OVER (PARTITION BY d) AS n, rank() OVER (ORDER BY d)';
answers("a set stays together and in order: $_", $narrow, qq{
	SELECT count(*) FILTER (WHERE part = (n - 1) % 3 + 1) FROM (SELECT *, row_number() OVER () AS n FROM
		(SELECT id, generate_series(1, 3) AS part FROM poor $nearest $_ LIMIT 9000) s) x}, 9000)
  for '', ', id';
answers('only the sets that are fetched are expanded', $narrow,
	"SELECT 10 / (4 - generate_series(1, 9)) FROM poor $nearest, id LIMIT 3", "3\n5\n10");
is( query(
		$node, qq{
		$narrow; SELECT setval('calls', 1, false);
		SELECT array_agg(n) = ARRAY(SELECT generate_series(1, 2000)::bigint)
		FROM (SELECT nextval('calls') AS n FROM ($by_distance OFFSET 0) s WHERE id % 7 > 0 ORDER BY d LIMIT 2000) x}),
	"1\nt", 'volatile columns over a filtered subquery are computed in order');
like(query($node, "$narrow; EXPLAIN (VERBOSE) $_"), qr/FlashSort.*\.f1/s, 'EXPLAIN VERBOSE names the field of a record')
  for "SELECT (r).f1 FROM (SELECT row(id, kind) AS r, v <-> noise(-1, 32) AS d FROM poor ORDER BY d OFFSET 0) x WHERE (r).f2 > 0 ORDER BY d LIMIT 30",
  "WITH c AS MATERIALIZED (SELECT row(id, 1) AS r, id FROM documents) SELECT (r).f1 FROM poor JOIN c USING (id) $nearest LIMIT 1";

my $sorted_page = "SELECT id FROM poor $nearest LIMIT 2000";
my @ids = split /\n/, query($node, "$narrow; $sorted_page");
like(query($node, "$narrow; EXPLAIN $sorted_page"), qr/FlashSort/, 'a long answer is sorted');
is( query(
		$node, qq{
		BEGIN; $narrow; DECLARE c SCROLL CURSOR FOR $sorted_page;
		MOVE 15 IN c; FETCH BACKWARD 2 FROM c; FETCH LAST FROM c; FETCH FIRST FROM c;
		DECLARE u CURSOR FOR $sorted_page FOR UPDATE; MOVE 7 IN u; DELETE FROM poor WHERE CURRENT OF u RETURNING id}),
	join("\n", @ids[ 13, 12, 1999, 0, 6 ]), 'a cursor scrolls over it, and one FOR UPDATE knows its current row');
like(error_of($node, "BEGIN; $narrow; DECLARE c CURSOR FOR $sorted_page; MOVE 1 IN c; DELETE FROM poor WHERE CURRENT OF c"),
	qr/not a simply updatable scan/, 'any other refuses, rather than take the row that the scan has reached');

my $locked = q{SELECT count(*) FROM items WHERE xmax = pg_current_xact_id()::xid};
for my $scan ($FORCE_INDEX, $plain_scan)
{
	is( query(
			$node, qq{
			BEGIN; $scan DECLARE c CURSOR FOR SELECT FROM items WHERE tenant < 4 $nearest LIMIT 100 FOR UPDATE SKIP LOCKED;
			MOVE 1 IN c; $locked; MOVE 20 IN c; $locked; MOVE ALL IN c; $locked}),
		"1\n21\n100", 'a cursor locks only the rows that it has passed');
	is( query(
			$node, qq{
			$scan SELECT setval('calls', 1, false);
			SELECT array_agg(n) = ARRAY(SELECT generate_series(1, 200)::bigint)
			FROM (SELECT nextval('calls') AS n FROM parts $nearest LIMIT 200) s;
			SELECT count(*) FROM (SELECT FROM parts $nearest LIMIT nextval('calls')) s; SELECT currval('calls')}),
		"1\nt\n201\n201", 'volatile columns are computed once and in order, and a volatile LIMIT once');
	is( query(
			$node, qq{
			$scan SELECT setval('calls', 1, false); SET flash_hnsw.ef_search = 1;
			SELECT count(*) FROM (SELECT DISTINCT v <-> noise(-1, 32) FROM parts WHERE nextval('calls') > 0
				ORDER BY 1 LIMIT 6000) s;
			SELECT currval('calls')}),
		"1\n5000\n5000", 'a volatile condition sees each row once, even if the scan runs out');
}

# A prepared transaction stands in for another session that holds locks.
$node->append_conf('postgresql.conf', 'max_prepared_transactions = 1');
$node->restart;
query($node, q{BEGIN; SELECT FROM parts_0 WHERE id % 10 > 0 FOR UPDATE; PREPARE TRANSACTION 'locks'});
my $unlocked = "SELECT v <-> q FROM parts_0 ORDER BY 1 LIMIT %d FOR UPDATE SKIP LOCKED";
answers('SKIP LOCKED goes on in order', $FORCE_INDEX,
	sprintf("SELECT bool_and(ascends(a) AND cardinality(a) = 10) FROM queries, LATERAL (SELECT ARRAY($unlocked) OFFSET 0) s (a)", 10), 't');
answers('and leaves no row out', "$FORCE_INDEX SET flash_hnsw.ef_search = 1",
	sprintf("SELECT cardinality(ARRAY($unlocked)) FROM queries LIMIT 1", 500),
	query($node, 'SELECT count(*) FROM parts_0 WHERE id % 10 = 0'));
query($node, q{ROLLBACK PREPARED 'locks'});

is( query(
		$node, qq{
		SET plan_cache_mode = force_generic_plan; $FORCE_INDEX
		PREPARE page (bigint) AS SELECT count(*), min(n) FROM (SELECT \$1 AS n FROM parts $nearest LIMIT \$1 OFFSET \$1) s;
		EXECUTE page (30); EXECUTE page (0); EXECUTE page (NULL)}),
	"30|30\n0|\n5000|", 'a parameter may be LIMIT, OFFSET and a column at once');

my $parallel = query($node, q{SELECT name FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')});
my $in_worker = "SELECT id FROM parts $nearest LIMIT 30 OFFSET 30";
like(query($node, "SET $parallel = on; EXPLAIN ANALYZE $in_worker"), qr/Workers Launched: 1.*FlashSort/s, 'a worker can sort');
is(query($node, "SET $parallel = on; $in_worker"), query($node, $in_worker), 'and gives the same rows');

# The sub-select is hashed, and its table must be made anew for each team.
query(
	$node, q{
	CREATE TABLE line AS SELECT id, id / 10 AS tens, ARRAY[id, 0]::vector(2) AS v FROM generate_series(1, 900) id;
	CREATE INDEX ON line USING flash_hnsw (v, tens);
	CREATE INDEX ON line (id);
	CREATE TABLE members (team, person) AS VALUES (1, 7), (2, 8);
	CREATE TABLE asks (team, person) AS VALUES (1, 8), (2, 8), (1, 7), (2, 7);
	ANALYZE line, members, asks});
my $choice = 'CASE WHEN asks.person IN (SELECT person FROM members WHERE team = asks.team) THEN 20 ELSE 5 END';
my $distance = q{(v <-> '[0,0]')};
for my $case (
	[ 'a threshold' => "WHERE $distance < $choice ORDER BY $distance" ],
	[ "a threshold's offset" => "WHERE $distance - $choice < 0 ORDER BY $distance" ],
	[ "a threshold's vector" => "WHERE v <-> ARRAY[$choice, 0]::vector < 3 ORDER BY $distance" ],
	[ 'the query vector' => "WHERE id > 1 ORDER BY v <-> ARRAY[$choice + 0.25, 0]::vector" ],
	[ "another index's condition" => "WHERE id < $choice ORDER BY $distance" ],
	[ 'a key condition' => "WHERE tens = $choice ORDER BY $distance" ])
{
	my $sql = "SELECT ARRAY(SELECT id FROM line $case->[1] LIMIT 30) FROM asks";
	my $expected = query($node, "$FORCE_SORT SET enable_bitmapscan = off; $sql");

	is(query($node, "$_ $sql"), $expected, "a sub-select in $case->[0] follows the outer row") for $FORCE_INDEX, $plain_scan;
}

done_testing();
