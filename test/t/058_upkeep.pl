# What an index does by itself as rows are updated, replaced and added, and what the view says of it.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('upkeep', conf => 'fsync = off');

sub create_items
{
	my ($select, $definition) = @_;

	query(
		$node, qq{
		SET client_min_messages = warning;
		DROP TABLE IF EXISTS items;
		CREATE TABLE items AS $select;
		CREATE INDEX items_v ON items USING flash_hnsw $definition;
		SELECT pg_stat_force_next_flush();
		ANALYZE items});
}

sub rows
{
	my ($first, $last, $vector) = @_;

	return "SELECT id, $vector AS v FROM generate_series($first, $last) id";
}

sub viewed
{
	my ($columns) = @_;

	return query($node, "SELECT $columns FROM flash_hnsw_indexes");
}

sub reason
{
	return viewed(q{split_part(reason, ':', 1)});
}

sub size
{
	return viewed('bytes');
}

# Of a query's second run.
sub buffers
{
	my ($sql, $settings) = @_;
	my @counts = query($node, ($settings // '') . "EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) $sql;" x 2) =~
	  /"Plan": \{.*?"Shared Hit Blocks": (\d+)/gs;

	return $counts[-1];
}

# Drift
create_items(rows(1, 4000, 'noise(id, 16)'), '(v) WITH (retrain = off)');
query($node, 'INSERT INTO items ' . rows(4001, 6000, 'noise(id, 16, 0.1) + filled(3, 16)'));
query($node, 'INSERT INTO items ' . rows(6001, 11000, 'noise(id, 16)'));
is(reason(), 'drifted', 'rows that fit the model do not make up for those that do not');
cmp_ok(abs(viewed('misfit_rows') - 2000), '<', 500, 'which are counted');
query($node, 'ALTER INDEX items_v RESET (retrain); VACUUM items');
is(viewed('misfit_rows, needs_reindex'), '0|f', 'VACUUM trains');

# Training
create_items(rows(1, 1100, 'noise(id, 8)'), '(v) WITH (m = 8, retrain = off)');
query($node, 'INSERT INTO items ' . rows(1101, 20000, 'noise(id, 8)') . '; VACUUM FREEZE items');
query($node, 'ALTER INDEX items_v RESET (retrain)');
my ($position, $size) = ($node->lsn('insert'), size());
my $cramped = q{SET maintenance_work_mem = '1MB'; SET deadlock_timeout = 1; VACUUM items};

is(error_of($node, $cramped), '', 'VACUUM trains in the least memory, and in no hurry');
is(stat_of($node, 'items_v', 'generation, trained_rows'), '3|20000', 'on all of the rows');
cmp_ok(viewed("(pg_current_wal_insert_lsn() - '$position') / (bytes - $size)"), '<', 1.3, 'and logs each page once');
query($node, $cramped);
is(stat_of($node, 'items_v', 'generation'), 3, 'the next one does not train');

# Another model's vectors replace the rows. If they replace all, the UPDATE itself trains.
for my $condition ('id % 10 > 0', 'true')
{
	create_items(rows(1, 4000, 'embedding(id, 16)'), '(v) WITH (coding = plain)');
	$size = size();
	query($node, "UPDATE items SET v = embedding(id + 7, 16) * filled(10, 16) WHERE $condition; VACUUM items");
	is(viewed('drift < 1.1, needs_reindex'), 't|f', "re-embedding where $condition: the index is trained");
	cmp_ok(size(), '<', 1.3 * $size, 'and gives the space back');
	checks_clean($node, 'items_v');
}

create_items(rows(1, 6000, 'embedding(id, 16)'), '(v)');
$size = size();
query($node, 'DELETE FROM items WHERE id > 2400; VACUUM (TRUNCATE off) items');
is(size(), $size, 'TRUNCATE off keeps the file as it is');
query($node, 'ALTER TABLE items SET (vacuum_truncate = off); DELETE FROM items WHERE id > 2000; VACUUM items');
is(size(), $size, 'and so does vacuum_truncate = off');

create_items(rows(1, 6000, 'noise(id, 128)'), '(v) WITH (subspaces = 96, pca_dims = 96, retrain = off)');
query($node, 'DELETE FROM items WHERE id % 5 > 0; SELECT pg_stat_force_next_flush()');
is(reason(), 'mostly dead', 'the view says when a rebuild is cheaper than a VACUUM');
query($node, 'VACUUM items');
is(reason(), 'bloated', 'and when it would free much space');
cmp_ok(recall($node, 'items', queries => 'SELECT noise(-i, 128) FROM generate_series(1, 50) i', work => 1),
	'>=', 0.95, 'the rows that are left are found');

# Twins. From its third version on, a row hangs off an older node, which a steered walk cannot see.
my $filtered = q{SELECT FROM items WHERE folder = 3 ORDER BY v <-> noise(-1, 8) LIMIT 10};

create_items('SELECT id, id % 4 AS folder, noise(id, 8) AS v FROM generate_series(1, 10000) id',
	'(v, folder) WITH (ef_construction = 32, retrain = off)');
my $before = buffers($filtered);

for my $versions (1, 3)
{
	query($node, 'UPDATE items SET folder = (folder + 1) % 4;' x $versions . 'VACUUM ANALYZE items');
	is(query($node, q{SELECT nodes < 1.1 * heap_rows, unreachable FROM flash_hnsw_check('items_v')}),
		't|0', "$versions updates of a key leave a node for each row");
	cmp_ok(buffers($filtered), '<', 1.6 * $before, 'and a filtered query as cheap as it was');
	cmp_ok(recall($node, 'items', where => 'folder = 3', work => 1), '>=', 0.95, 'and as good');
}

# Pruning. The index on "used" keeps the updates from being HOT.
my $nearest = q{SELECT id FROM items ORDER BY v <-> (noise(1, 12) || filled(0, 372)) LIMIT 10};

create_items('SELECT id, 0 AS used, noise(id, 12) || filled(0, 372) AS v FROM generate_series(1, 3000) id', '(v)');
query($node, 'CREATE INDEX ON items (used); CREATE INDEX ON items (id)');
$before = buffers($nearest);
my $old = $node->background_psql('postgres');
my $touch = "UPDATE items SET used = used + 1 WHERE id = ANY (ARRAY($nearest));";
my $answer = $old->query_safe("BEGIN ISOLATION LEVEL REPEATABLE READ; $nearest");

query($node, $touch x 60);
is($old->query_safe("$nearest; COMMIT"), $answer, 'versions that a snapshot sees stay in the index');
$old->quit;
cmp_ok(buffers($nearest), '<', 1.5 * $before, 'the others are fetched once');
is(query($node, $nearest), $answer, 'and the last ones are found');
checks_clean($node, 'items_v');

create_items(rows(1, 6000, 'CASE WHEN id <= 2000 THEN embedding(id, 16) END'), '(v)');
$nearest = 'SELECT FROM items ORDER BY v <-> embedding(1, 16) LIMIT 6000';
$before = buffers($nearest, $FORCE_INDEX);
query($node, 'DELETE FROM items WHERE id % 2 = 0; VACUUM (INDEX_CLEANUP off) items');
cmp_ok(buffers($nearest, $FORCE_INDEX), '<', 2 * $before, 'a long scan does not pay for each pruned row again and again');

# Scans read the whole index for zero vectors, but only while there are any.
my $pages = q{SELECT pg_stat_get_xact_blocks_fetched('items_v'::regclass)};

create_items(rows(1, 3000, 'embedding(id, 16)'), '(v vector_cosine_ops)');
query($node, 'INSERT INTO items VALUES (0, filled(0, 16)), (-1, NULL)');

sub whole_scan
{
	return split /\n/, query(
		$node, qq{
		$FORCE_INDEX BEGIN;
		SELECT count(*) FROM (SELECT FROM items ORDER BY v <=> embedding(1, 16) OFFSET 0) scan; $pages});
}

my (undef, $with_both) = whole_scan();

query($node, 'DELETE FROM items WHERE id = 0; VACUUM (INDEX_CLEANUP on) items');
my ($rows, $with_null) = whole_scan();

is($rows, 3001, 'a NULL is found after the last zero vector has gone');
cmp_ok($with_null, '<', $with_both - size() / 8192 / 2, 'and no scan looks for zero vectors any more');
query($node, 'INSERT INTO items VALUES (0, filled(0, 16))');
is((whole_scan())[0], 3002, 'until another comes');

done_testing();
