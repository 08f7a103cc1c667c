# FlashScan serves the queries that frameworks write, and does little work for each.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('shapes');
my $q = q{'} . query($node, 'SELECT embedding(100007, 16)') . q{'::vector};
my $nearest = "ORDER BY v <-> $q LIMIT 10";

# Rows are as wide as those of real embeddings, so that reading the table has its real price.
query(
	$node, q{
	CREATE UNLOGGED TABLE items (id int PRIMARY KEY, tenant int, topic int, meta jsonb, v vector(16), pad text);
	ALTER TABLE items ALTER pad SET STORAGE plain;
	INSERT INTO items SELECT id, abs(hashint4(id)) % 100, id % 20,
		jsonb_build_object('lang', CASE WHEN hashint4(-id) % 10 = 0 THEN 'de' ELSE 'en' END, 'year', 2000 + id % 23),
		embedding(id, 16), repeat('x', 1300)
	FROM generate_series(1, 10000) id;
	CREATE INDEX items_v ON items USING flash_hnsw (v);
	CREATE INDEX ON items (tenant);
	CREATE INDEX ON items (topic);
	CREATE INDEX ON items USING gin (meta);
	CREATE TABLE collections AS SELECT id, 'c' || id AS name FROM generate_series(0, 99) id;
	VACUUM ANALYZE});

sub analyzed
{
	my ($sql, $settings) = @_;

	return query($node, ($settings // '') . "; EXPLAIN (ANALYZE, BUFFERS, COSTS OFF, TIMING OFF) $sql");
}

# Each is the first query of its connection. The table has 2,000 pages.
sub served
{
	my ($name, $sql, $strategy, $buffers, $settings) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $plan = analyzed($sql, $settings);
	my ($used) = $plan =~ /Buffers: shared hit=(\d+)/;

	ok( $plan =~ /Custom Scan \(FlashScan\).*Index Name: \w+\s+Order By:/s
		  && $plan =~ /(?:Strategy|Winner): (?:$strategy)\n/
		  && $used <= $buffers,
		"$name: $strategy, within $buffers buffers") || diag $plan;
}

sub filtered
{
	my ($where, @expected) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return served($where, "SELECT id FROM items WHERE $where $nearest", @expected);
}

filtered('tenant < 50', 'walk', 500);
filtered(q{meta->>'lang' = 'en'}, 'walk', 400);
filtered(q{(meta->>'year')::int > 2005}, 'walk', 400);
filtered(q{meta @> '{"lang": "en"}'}, 'walk', 400);
filtered(q{jsonb_path_match(meta, '$.lang == "en"')}, 'walk', 400);
filtered(q{jsonb_path_match(meta, '$.lang == "fr"')}, 'exact', 2600);
filtered(q{(meta->>'year')::float > 2005 AND meta->>'lang' IS DISTINCT FROM 'de'}, 'walk', 400);
filtered(q{meta->'year' > '2005' OR meta->>'lang' IN ('de', 'fr')}, 'walk', 400);
filtered(q{jsonb_path_match(meta, '$.year >= $value', '{"value": 2005}') AND meta ?| '{lang}'}, 'walk', 400);
filtered('tenant = 7', 'exact|sketches', 300);
filtered(q{tenant = ANY ('{7,8}')}, 'exact|sketches', 400);
filtered('topic = 12', 'sketches', 600);
filtered(q{tenant IN (SELECT id FROM collections WHERE name = 'c7')}, 'exact|sketches|sorted', 300);
served('a join to a collection',
	"SELECT items.id FROM items JOIN collections c ON c.id = tenant WHERE name = 'c7' $nearest",
	'exact|sketches|sorted', 300);

my $radius = query($node, "SELECT (v <-> $q) + 0 FROM items ORDER BY 1 OFFSET 4 LIMIT 1");
for my $threshold ("v <-> $q < $radius", "$radius > $q <-> v", "1 - (v <-> $q) / 2 > 1 - $radius / 2 + 1e-9")
{
	for my $limit ('LIMIT 10', 'LIMIT 5000', '')
	{
		my $sql = "SELECT id FROM items WHERE $threshold ORDER BY v <-> $q $limit";

		served("a threshold, $limit", $sql, 'walk', 300);
		is(query($node, "SELECT count(*) FROM ($sql) s"), 4, 'it finds the rows within');
	}
}

# With a narrow search, some row within the radius is bound to be found late or not at all.
is( query(
		$node, q{
		SET flash_hnsw.ef_search = 1;
		CREATE TEMP TABLE even AS SELECT noise(id, 24) AS v FROM generate_series(1, 3000) id;
		CREATE INDEX ON even USING flash_hnsw (v) WITH (m = 2, ef_construction = 4);
		SET enable_seqscan = off;
		SELECT count(*) FROM generate_series(5001, 5100) i, noise(i, 24) q,
			LATERAL (SELECT ARRAY(SELECT v <-> q FROM even WHERE v <-> q < 2.5 ORDER BY 1 LIMIT 10)) a (distances)
		WHERE distances <> ARRAY(SELECT unnest(distances) ORDER BY 1)}),
	0, 'short answers are sorted');

my $generic = 'SET plan_cache_mode = force_generic_plan; PREPARE search AS SELECT id FROM items WHERE';
served('a generic plan that keeps most rows', "EXECUTE search ('en', $q, 10)", 'walk', 400,
	"$generic meta->>'lang' = \$1 ORDER BY v <-> \$2 LIMIT \$3");
served('a generic plan with a bitmap that keeps most rows', qq{EXECUTE search ('{"lang": "en"}', $q)}, 'walk', 400,
	"$generic meta @> \$1 ORDER BY v <-> \$2 LIMIT 10");
served('a threshold whose vector is another parameter', "EXECUTE search ($q, $radius, $q)", 'walk', 300,
	"$generic v <-> \$1 < \$2 ORDER BY v <-> \$3 LIMIT 10");
is( query(
		$node, qq{$generic v <-> \$1 < \$2 ORDER BY v <-> \$3 LIMIT 10;
		EXECUTE search ($q, $radius, embedding(100012, 16))}) =~ tr/\n//,
	3, 'a threshold on another vector does not end the scan');

my $lateral = qq{
	SELECT sum(n.id) FROM generate_series(1, 20) i, LATERAL (SELECT id FROM items WHERE tenant = %s
		ORDER BY v <-> (SELECT embedding(100000 + i, 16)) LIMIT 5) n};
for my $tenant ('i', '7')
{
	my $sql = sprintf $lateral, $tenant;

	served("LATERAL, tenant = $tenant", $sql, 'exact|sketches', 4000);
	is(query($node, $sql), query($node, "$FORCE_SORT $sql"), 'each query has its own rows');
}
like(analyzed(sprintf $lateral, 7), qr/Bitmap Index Scan .* loops=1\)/, 'a bitmap that stays the same is run once');

# Each query of the batch is the same, so all cost alike but for opening the index.
for my $limit (5, 20)
{
	my @buffers = map {
		analyzed("SELECT FROM generate_series(1, $_) i, LATERAL (SELECT FROM items ORDER BY v <-> (SELECT $q WHERE i > 0) LIMIT $limit) n",
			"SELECT FROM items $nearest; SELECT FROM items ORDER BY v <-> $q LIMIT 20") =~ /on items.*?Buffers: shared hit=(\d+)/s
	} 1, 2, 100;

	cmp_ok(($buffers[2] - $buffers[1]) / 98, '<', $buffers[1] - $buffers[0], "a batch with LIMIT $limit keeps the index open");
}

my $rewrite = 'SET flash_hnsw.rewrite_order = on';
for my $order ("v <-> $q, id", "1 - (v <-> $q) DESC", "-(v <-> $q) DESC, id DESC")
{
	my $sql = "SELECT id FROM items ORDER BY $order LIMIT 10";

	served('a rewritten order', $sql, 'walk', 300, $rewrite);
	is(query($node, "$rewrite; $sql"), query($node, "$FORCE_SORT $sql"), 'it gives the same rows');
}
for my $order ("(v <-> $q) + 0", "v <-> $q DESC", "1 - (v <-> $q)", "v <-> $q NULLS FIRST", "id, v <-> $q")
{
	unlike(analyzed("SELECT id FROM items ORDER BY $order LIMIT 10", $rewrite), qr/Order By/,
		'another order stays exact');
}

like(analyzed("SELECT id FROM items WHERE tenant < 50 $nearest"),
	qr/Strategy: walk\s+Hops: [1-9]\d*\s+Rows Filtered: [1-9]\d*\s+Rows Reranked: [1-9]\d*/,
	'EXPLAIN ANALYZE shows the work');
like(analyzed("SELECT id FROM items WHERE tenant < 50 $nearest", 'SET flash_hnsw.custom_scan = off'),
	qr/Index Scan using items_v/, 'the setting turns the scan off');
like(analyzed("SELECT id FROM items $nearest"), qr/Index Scan using items_v/, 'a short plain query needs none');
like(analyzed("SELECT id FROM items WHERE id < 50 $nearest"), qr/using items_pkey/, 'nor do a few rows');

query(
	$node, q{
	CREATE TABLE parts (LIKE items) PARTITION BY HASH (id);
	CREATE UNLOGGED TABLE parts_0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE UNLOGGED TABLE parts_1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO parts SELECT * FROM items WHERE id <= 4000;
	CREATE INDEX ON parts USING flash_hnsw (v);
	ANALYZE parts});
like(analyzed("SELECT id FROM parts WHERE meta->>'lang' = 'en' $nearest"),
	qr/Merge Append.*FlashScan.*Strategy: walk.*FlashScan.*Strategy: walk/s, 'partitions are merged');

# NaN passes a least similarity, so only an index without zero vectors can skip its keyless rows.
query(
	$node, q{
	CREATE TABLE sparse AS SELECT id, CASE WHEN id % 9 > 0 THEN v END AS v FROM items WHERE id <= 4000;
	CREATE INDEX ON sparse USING flash_hnsw (v vector_cosine_ops);
	ANALYZE sparse});
my $similar = "SELECT id FROM sparse WHERE 1 - (v <=> $q) > 0.9999 ORDER BY v <=> $q LIMIT 10";
served('a least similarity among NULLs', $similar, 'walk', 200);
is(query($node, "INSERT INTO sparse VALUES (0, filled(0, 16)); $similar"), 0, 'a zero vector passes it');

my $parallel = query($node, q{SELECT name FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')});
my $in_worker = "SELECT id, tableoid, ctid FROM items WHERE tenant = 7 $nearest";
like(analyzed($in_worker, "SET $parallel = on"), qr/Workers Launched: 1.*FlashScan/s, 'a worker can run the scan');
is(query($node, "SET $parallel = on; $in_worker"), query($node, "$FORCE_SORT $in_worker"),
	'and gives the rows, with their system columns');

# With key columns and no other index. The table has about 4,000 pages.
query(
	$node, q{
	CREATE UNLOGGED TABLE keyed (id int, tenant int, topic int, open bool, meta jsonb, v vector(16), pad text);
	ALTER TABLE keyed ALTER pad SET STORAGE plain;
	INSERT INTO keyed SELECT id, abs(hashint4(id)) % 100, id % 20, hashint4(-id) % 50 = 0,
		jsonb_build_object('file', 'f' || id % 199), embedding(id, 16), repeat('x', 900)
	FROM generate_series(1, 30000) id;
	CREATE INDEX ON keyed USING flash_hnsw (v, tenant, topic, open, (meta->>'file'));
	ANALYZE keyed});
for my $case (
	[ 'tenant < 60', 'walk|steered', 300 ], [ 'tenant < 15', 'steered', 500 ], [ '7 = tenant', 'sketches', 500 ],
	[ 'tenant IN (7, 8)', 'sketches', 800 ], [ 'topic = 12', 'sketches', 700 ], [ 'open', 'sketches', 800 ],
	[ q{meta->>'file' = 'f7'}, 'sketches', 300 ], [ 'tenant < 10 AND topic = 3', 'sketches', 300 ],
	[ 'tenant = 1000', 'sketches', 100 ], [ q{tenant IN (SELECT id FROM collections WHERE name = 'c7')}, 'sketches', 500 ])
{
	my ($where, @expected) = @$case;
	my $sql = "SELECT id FROM keyed WHERE $where $nearest";

	served("keys, $where", $sql, @expected);
	like(query($node, "EXPLAIN $sql"), qr/Key Cond: /, 'EXPLAIN shows that they are used');
}
cmp_ok(recall($node, 'keyed', where => $_, work => 0.2, queries => 'SELECT embedding(100000 + i, 16) FROM generate_series(1, 40) i'),
	'>=', 0.95, "keys, $_: recall")
  for 'tenant < 15', 'topic < 5';
for my $case ([ 60, 'walk|steered' ], [ 1, 'sketches' ])
{
	served("keys in a generic plan, $case->[0]%", "EXECUTE search ($case->[0], $q)", $case->[1], 500,
		($generic =~ s/items/keyed/r) . ' tenant < $1 ORDER BY v <-> $2 LIMIT 10');
}
is( query($node, sprintf $lateral =~ s/items/keyed/r, 'i'),
	query($node, $FORCE_SORT . sprintf $lateral =~ s/items/keyed/r, 'i'),
	'each query of a LATERAL join has its own keys');

# Rows without a vector have no keys, and finding them takes a read of the whole index.
query(
	$node, q{
	INSERT INTO keyed (id, tenant, v) VALUES (0, 100, NULL), (-1, 100, embedding(1, 16));
	CREATE INDEX ON keyed (tenant)});
served('a short answer among NULLs', "EXECUTE search (100, $q)", 'exact', 100,
	($generic =~ s/items/keyed/r) . ' tenant = $1 ORDER BY v <-> $2 LIMIT 10');

# A long list of keys is tested by a bitmap if they lie close together, and else by a Bloom filter.
query(
	$node, q{
	CREATE UNLOGGED TABLE listed AS SELECT id, id % 500 - 250 AS narrow, (id % 500 - 250) * 1000000007::int8 AS sparse,
		nullif(id % 500, 7)::int8 AS wide, v, pad FROM items;
	ALTER TABLE listed ALTER pad SET STORAGE plain;
	CREATE INDEX ON listed USING flash_hnsw (v, narrow, sparse, wide);
	ANALYZE listed});
for my $column (qw(narrow sparse wide))
{
	my $rows = "SELECT id FROM listed WHERE $column = ANY (ARRAY(SELECT $column FROM listed WHERE id IN (7, 186, 250) OR id BETWEEN 241 AND 249 ORDER BY hashint4(id)))";

	like(analyzed("$rows $nearest"), qr/Key Cond.*Strategy: (sketches|steered).*Rows Filtered: 0/s, "a list of $column keys admits no other row");
	is( query($node, "SET flash_hnsw.ef_search = 1000; $rows ORDER BY v <-> $q LIMIT 30"),
		query($node, "$rows ORDER BY (v <-> $q) + 0 LIMIT 30"), 'and loses none');
}

done_testing();
