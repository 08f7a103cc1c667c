# Places where the extension's plans meet an assumption of the server's planner or executor.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('hazards');

query(
	$node, q{
	CREATE TABLE items (id int PRIMARY KEY, document int, v vector(6), pad text);
	ALTER TABLE items ALTER pad SET STORAGE plain;
	INSERT INTO items SELECT id, id / 4, noise(id, 6), repeat('x', 600) FROM generate_series(0, 5999) id;
	CREATE INDEX items_v ON items USING flash_hnsw (v);
	CREATE TABLE documents (id int PRIMARY KEY, kind int);
	INSERT INTO documents SELECT id, id % 7 FROM generate_series(0, 1499) id;
	CREATE TABLE parts (LIKE items INCLUDING STORAGE) PARTITION BY RANGE (document);
	CREATE TABLE parts_0 PARTITION OF parts FOR VALUES FROM (0) TO (700);
	CREATE TABLE parts_1 PARTITION OF parts FOR VALUES FROM (700) TO (1500);
	INSERT INTO parts TABLE items;
	CREATE INDEX ON parts USING flash_hnsw (v);
	CREATE INDEX ON parts (id);
	CREATE INDEX ON parts (document);
	CREATE TABLE folders (LIKE documents INCLUDING INDEXES) PARTITION BY RANGE (id);
	CREATE TABLE folders_0 PARTITION OF folders FOR VALUES FROM (0) TO (700);
	CREATE TABLE folders_1 PARTITION OF folders FOR VALUES FROM (700) TO (1500);
	INSERT INTO folders TABLE documents;
	CREATE TABLE tags (id int PRIMARY KEY);
	INSERT INTO tags SELECT generate_series(0, 599);

	-- By item the higher tag is met first, and by tag the lower.
	CREATE TABLE labels AS SELECT id AS item, id / 20 * 2 + k AS tag
		FROM generate_series(0, 5999) id, (VALUES (1), (0)) x (k) ORDER BY id, k DESC;
	CREATE INDEX ON labels (item);
	CREATE INDEX ON labels (tag);
	VACUUM ANALYZE});

my $distance = 'v <-> noise(-1, 6)';
my $rewrite = 'SET flash_hnsw.rewrite_order = on; SET flash_hnsw.ef_search = 200';

sub as_without_index
{
	my ($name, $settings, $sql) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(query($node, "$settings; $sql"), query($node, "$FORCE_SORT $sql"), $name);
}

is( query(
		$node, qq{
		SET enable_hashjoin = off; SET enable_mergejoin = off;
		SELECT count(*) - count(DISTINCT (n, id)) FROM generate_series(20, 200, 20) n, LATERAL (
			SELECT t.id FROM items t
			WHERE EXISTS (SELECT FROM labels l JOIN tags g ON g.id = l.tag WHERE l.item = t.id AND g.id < 24)
			ORDER BY $distance LIMIT n FOR UPDATE OF t) s}),
	0, 'a locked row with two matches comes once');

as_without_index('a join is removed beside a UNION ALL', $rewrite, q{
	SELECT sum(u.id) FROM (SELECT id FROM items WHERE id < 5 UNION ALL SELECT id FROM items WHERE id > 5990) u
	LEFT JOIN documents d ON d.id = u.id});

query($node, 'ALTER INDEX items_v SET (rewrite_order = on)');
as_without_index('an order by a nulled constant of a UNION ALL', '', q{
	SELECT u.source FROM documents d
	LEFT JOIN (SELECT document, 'a'::text AS source FROM items UNION ALL SELECT id, 'b' FROM documents) u ON u.document = d.id
	ORDER BY u.source LIMIT 10});
for my $rest ("AND $distance < 0.5 ORDER BY ($distance) + 0", "ORDER BY $distance")
{
	unlike(query($node, "EXPLAIN SELECT d.id FROM documents d LEFT JOIN items t ON document = d.id $rest LIMIT 10"),
		qr/items_v/, "the nullable side stays exact: $rest");
}

as_without_index(
	'workers are sent a LIMIT', "$rewrite; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
	SET min_parallel_table_scan_size = 0; SET parallel_leader_participation = off",
	"SELECT id FROM parts WHERE $distance < 100 ORDER BY id LIMIT (SELECT 10)");

for my $more ('', 'JOIN tags g ON g.id * 10 = t.id')
{
	as_without_index(
		"joins by partitions $more", 'SET flash_hnsw.ef_search = 200; SET enable_partitionwise_join = on; SET plan_cache_mode = force_generic_plan', qq{
		PREPARE q (int) AS SELECT t.id FROM parts t JOIN folders f ON f.id = document $more
		WHERE document < \$1 AND kind <> 3 ORDER BY $distance LIMIT 5;
		EXECUTE q (1500); EXECUTE q (100)});
}

# Only the hidden row 28 is near enough for the cast to overflow.
query($node, 'CREATE VIEW shown WITH (security_barrier) AS SELECT id, v FROM items GROUP BY id HAVING bool_and(id <> 28)');
query($node, 'CREATE VIEW firsts WITH (security_barrier) AS SELECT DISTINCT ON (document) id, v FROM items ORDER BY document, id DESC');
query($node, 'CREATE VIEW kept WITH (security_barrier) AS SELECT id, v FROM items GROUP BY id HAVING (array_agg(id ORDER BY v <-> noise(28, 6)))[1] <> 28');
as_without_index("an order tells nothing of the rows that $_ hides", '',
	"SELECT ((v <-> noise(28, 6)) - 32768.51)::int2 FROM $_ ORDER BY 1 LIMIT 1")
  for qw(shown firsts kept);

for my $radius (0.7, 0.9, 1.1)
{
	as_without_index(
		"both plans have the loop over a CTE, radius $radius", $rewrite, qq{
		WITH s AS MATERIALIZED (SELECT noise(-1, 6) AS v)
		SELECT t.id FROM s, items t JOIN documents d ON d.id = document
		WHERE kind + t.id % 2 = 3 AND t.v <-> s.v < $radius ORDER BY t.v <-> s.v LIMIT 30});
}

is( query(
		$node, qq{
		SELECT a = b FROM (SELECT DISTINCT ON (document) $distance AS d, gen_random_uuid() a, gen_random_uuid() b FROM items) s
		ORDER BY d LIMIT 1}),
	'f', 'two volatile columns have two values');

for my $form (
	qq{SELECT d.id, s.distance FROM documents d
		LEFT JOIN (SELECT document, v <-> (SELECT noise(-1, 6)) AS distance FROM items) s ON s.document = d.id AND s.distance < 0.5
		ORDER BY s.distance + 0},
	"SELECT id FROM items WHERE $distance < 0.5 GROUP BY ROLLUP (id, v) ORDER BY ($distance) + 0")
{
	like(query($node, "$rewrite; EXPLAIN " . $form =~ s/ \+ 0//r), qr/FlashScan/, 'a threshold uses the index');
	unlike(query($node, "$rewrite; EXPLAIN $form"), qr/FlashScan/, 'but not with a + 0 on a value that may be nulled');
}

# For a reader with few rights, the scan evaluates the expression as the table's owner.
query(
	$node, q{
	CREATE FUNCTION embedding_of(item int) RETURNS vector LANGUAGE sql IMMUTABLE RETURN (SELECT v FROM items WHERE id = item);
	CREATE TABLE notes AS SELECT id FROM items WHERE id < 500;
	CREATE INDEX ON notes USING flash_hnsw ((embedding_of(id)::vector(6)));
	CREATE ROLE reader;
	GRANT SELECT (id) ON notes TO reader});
like(
	error_of(
		$node, q{
		SET ROLE reader; SET enable_seqscan = off;
		SELECT embedding_of(id)::vector(6) <-> '[0,0,0,0,0,0]' FROM notes ORDER BY 1 LIMIT 3}),
	qr/permission denied for table items/,
	"a distance that took the owner's rights is not shown");

# The scan hands its distances to its columns.
query(
	$node, q{
	CREATE FUNCTION counted(v vector) RETURNS vector IMMUTABLE STRICT LANGUAGE plpgsql AS 'BEGIN RETURN v; END';
	CREATE TABLE few AS SELECT id, CASE id WHEN 1 THEN NULL WHEN 2 THEN filled(0, 6) ELSE v END::vector(6) AS v FROM items WHERE id < 40;
	CREATE INDEX ON few USING flash_hnsw (v vector_cosine_ops) WITH (rewrite_order);
	CREATE INDEX ON items USING flash_hnsw ((counted(v)::vector(6)))});
my ($reranked, $calls) = query(
	$node, qq{
	SET track_functions = 'pl'; BEGIN;
	EXPLAIN ANALYZE SELECT counted(v)::vector(6) <-> noise(-1, 6) FROM items ORDER BY 1 LIMIT 10;
	SELECT 'calls ' || pg_stat_get_xact_function_calls('counted'::regproc)}) =~ /Rows Reranked: (\d+).*calls (\d+)/s;
ok($calls && $calls == $reranked, "an index's expression is evaluated once for a row");
for my $order ('v <=> q', '1 - (v <=> q) DESC')
{
	as_without_index(
		"distances by $order, with NULL and NaN", 'SET enable_seqscan = off', qq{
		SELECT ARRAY(SELECT (id, v <=> q, 1 - cosine_distance(v, q), v <=> noise(-9, 6), v <-> q)::text FROM few ORDER BY $order LIMIT 50)
		FROM (VALUES (noise(-1, 6)), (noise(-2, 6))) asked (q)});
}

my $locking = "SELECT $distance FROM items WHERE document >= 0 ORDER BY 1 LIMIT 1 FOR UPDATE";
$node->append_conf('postgresql.conf', 'max_prepared_transactions = 1');
$node->restart;
is(fetched_after_update($node, "UPDATE items SET v = noise(-1, 6) WHERE $distance = ($locking)", $locking, 200),
	0, 'a row that was updated meanwhile is measured again');

done_testing();
