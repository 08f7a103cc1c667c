# The compact layout gives the answers of the fast one from a fraction of its space. The tests of
# crashes, standbys and concurrent writes cover it too, through graph_options().
use strict;
use warnings;

use FlashLive;
use FlashTest;
use Test::More;

my $ROWS = 3000;
my $node = start_live_node('compact', conf => 'max_parallel_maintenance_workers = 0');

sub size
{
	return query($node, q{SELECT pg_relation_size('items_v')});
}

sub rebuild
{
	my ($layout, $settings) = @_;

	return error_of($node,
		($settings // '') . "ALTER INDEX items_v SET (layout = $layout); REINDEX INDEX items_v");
}

sub answers
{
	return query(
		$node, qq{
		$FORCE_INDEX SET flash_hnsw.ef_search = 2;
		SELECT ARRAY(SELECT id FROM items ORDER BY v <-> (SELECT embedding($ROWS + i, 384)) LIMIT 10)
		FROM generate_series(1, 30) i});
}

query(
	$node, qq{
	CREATE TABLE items AS SELECT id, embedding(id, 384) AS v FROM generate_series(1, $ROWS) id;
	CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (subspaces = 96, pca_dims = 96)});
is(stat_of($node, 'items_v', 'layout, node_bytes'), 'fast|1936', 'the default layout');
my $answers = answers();

query($node, 'ALTER INDEX items_v SET (layout = compact)');
is(stat_of($node, 'items_v', 'layout'), 'fast', 'the option alone changes nothing');
rebuild('compact');
is(stat_of($node, 'items_v', 'layout, node_bytes'), 'compact|400', 'a rebuild does');
is(answers(), $answers, 'the same graph gives the same answers');

# At these dimensions, pgvector's hnsw has four rows in a page.
cmp_ok(size(), '<', 0.3 * 2048 * $ROWS, 'the index is small');
checks_clean($node, 'items_v');

is(rebuild('compact', q{SET maintenance_work_mem = '1MB';}), '', 'a build in the least memory');
cmp_ok(measure_recall($node, 'items')->{value}, '>=', 0.95, 'it makes as good a graph');
checks_clean($node, 'items_v');

# One backend follows the index through two generations, and reuses the ids of vacuumed nodes.
create_items($node, 0, 'layout = compact', 'keyed');
is(stat_of($node, 'items_v', 'layout IS NULL'), 't', 'an untrained index has no layout');
query($node, join '', (insert_rows(1500) . q{SELECT verify_scan('items', plain_vector(1));}) x 4);
is(stat_of($node, 'items_v', 'layout, generation'), 'compact|3', 'the index trains itself');
is_sound($node, 'it has every row');
query($node, join '', map { "DELETE FROM items WHERE id % $_ = 0; VACUUM items;" . insert_rows(700) } 7, 11);
is_sound($node, 'reused slots have the codes of their new nodes');

my $nodes = query($node, q{SELECT nodes FROM flash_hnsw_check('items_v')});
query($node, 'UPDATE items SET touched = touched + 1 WHERE id % 10 = 5;' x 2);
cmp_ok(query($node, q{SELECT nodes FROM flash_hnsw_check('items_v')}),
	'<', 1.005 * $nodes, 'versions of a row share its node');
query($node, 'UPDATE items SET touched = touched + 1 WHERE id % 100 = 5;' x 30);
is_sound($node, 'many versions fill twins');

query(
	$node, qq{
	DROP TABLE items;
	CREATE TABLE items AS SELECT id, embedding(id, 32) AS v FROM generate_series(1, 10000) id;
	SET max_parallel_maintenance_workers = 2;
	SET maintenance_work_mem = '14MB';
	SET client_min_messages = warning;
	ALTER TABLE items SET (parallel_workers = 2);
	CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (layout = compact, m = 20, ef_construction = 32)});
checks_clean($node, 'items_v', 'a parallel build in little memory');
cmp_ok(measure_recall($node, 'items')->{value}, '>=', 0.95, 'its recall');

query(
	$node, q{
	DROP TABLE items;
	CREATE TABLE items AS SELECT id, near_topic(id, 8, id % 5, 1e-4) AS v FROM generate_series(1, 3000) id;
	CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (layout = compact)});
is(stat_of($node, 'items_v', 'layout'), 'fast', 'crowded rows keep their offset codes in the nodes');
checks_clean($node, 'items_v');

like(error_of($node, 'ALTER INDEX items_v SET (layout = small)'),
	qr/Valid values are "auto", "fast", and "compact"/, 'an unknown layout');

done_testing();
