# VACUUM reads little to remove a few rows, and the index a few times to repair many, in any memory.
use strict;
use warnings;

use FlashDamage qw($PAGE %META %NODE);
use FlashTest;
use PostgreSQL::Test::Utils;
use Test::More;

# A serial build is repeatable, and so are the counts.
my $node = start_node('work', conf => "fsync = off\nmax_parallel_maintenance_workers = 0");

# Buffer reads for each page of the index.
sub vacuum_work
{
	my ($counter) = @_;
	my $reads = 'SELECT ' . ($counter // q{pg_stat_get_blocks_fetched('items_v'::regclass)});
	my $flush = 'DO $$ BEGIN PERFORM pg_stat_force_next_flush(); END $$';
	my ($before, $after, $pages) = split "\n",
	  query(
		$node, qq{
		SET maintenance_work_mem = '1MB'; $reads; VACUUM (INDEX_CLEANUP on) items; $flush; $reads;
		SELECT pg_relation_size('items_v') / 8192});

	note $after - $before, " reads of $pages pages";
	return ($after - $before) / $pages;
}

sub delete_rows
{
	my ($condition) = @_;

	query($node, "DELETE FROM items WHERE $condition; SELECT pg_stat_force_next_flush()");
}

# The TID of the row at which walks of layer 0 may start.
sub entry_row
{
	my $path = query($node, q{CHECKPOINT; SELECT pg_relation_filepath('items_v')});
	my $image = slurp_file($node->data_dir . "/$path");
	my $id = unpack "x$META{entry}[0] $META{entry}[1]", $image;
	my $bytes = stat_of($node, 'items_v', 'node_bytes');
	my $slots = int(($PAGE - 32) / $bytes);
	my $start = int($id / $slots) * $PAGE + 24 + $id % $slots * $bytes;
	my ($high, $low, $offset) = unpack "x$start x$NODE{tid}[0] S3", $image;

	return sprintf '(%d,%d)', $high << 16 | $low, $offset;
}

sub dead_nodes
{
	return query($node, 'SELECT dead_nodes FROM flash_hnsw_indexes');
}

sub is_clean
{
	my ($name) = @_;

	return is(
		query(
			$node, q{
			SELECT dead_rows, unreachable FROM flash_hnsw_stats('items_v'), flash_hnsw_check('items_v')}),
		'0|0', $name);
}

query(
	$node, q{
	CREATE TABLE items AS SELECT id, embedding(id, 128) AS v FROM generate_series(1, 8000) id;
	CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (subspaces = 96, pca_dims = 96);
	SELECT pg_stat_force_next_flush()});
cmp_ok(vacuum_work(), '<', 0.01, 'with nothing to remove, next to nothing is read');

# One row in 1,000, as when 100 rows go from a table of 100,000.
for my $round (1 .. 3)
{
	delete_rows("id % 1000 = $round");
	cmp_ok(vacuum_work(), '<', 0.15, "round $round: a few rows cost little more");
}
is(dead_nodes(), 24, 'their nodes wait for a repair');
is_clean('they are gone, and all others can be reached');

for my $round (1 .. 3)
{
	my $entry = entry_row();

	is(query($node, "SELECT count(*) FROM items WHERE ctid = '$entry'"), 1, 'the entry has a row');
	delete_rows("ctid = '$entry' OR id % 10 = $round + 3");
	cmp_ok(vacuum_work(), '<', 5, "round $round: a tenth of the rows go, with that of the entry");
	is(dead_nodes(), 0, 'and are freed');
}
is_clean('all others can still be reached');

my $tenth = query($node, 'SELECT count(*) FROM items WHERE id % 10 = 7');

delete_rows('id % 10 = 7');
like(
	error_of($node, 'SET temp_file_limit = 0; VACUUM items'),
	qr/WARNING:  the repair of index "items_v" is put off: temporary file size/,
	'a repair without temporary space is put off');
is(dead_nodes(), $tenth, 'its nodes wait');
is_clean('and the rows are gone all the same');
query($node, 'VACUUM items');
is(dead_nodes(), 0, 'the next VACUUM repairs, though it has no row to remove');

# Neither the lists nor the codes fit in this memory, nor the index in these buffers.
$node->append_conf('postgresql.conf', 'shared_buffers = 1MB');
$node->restart;
for my $layout (qw(fast compact))
{
	query(
		$node, qq{
		DROP TABLE items;
		CREATE TABLE items AS SELECT id, embedding(id, 64) AS v FROM generate_series(1, 20000) id;
		CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (subspaces = 64, pca_dims = 64, layout = $layout)});
	delete_rows('hashint4(id) % 5 = 0');
	cmp_ok(vacuum_work("pg_stat_get_blocks_fetched('items_v'::regclass) - pg_stat_get_blocks_hit('items_v'::regclass)"),
		'<', 5, "$layout: a fifth of the rows go, in little memory");
	is_clean("$layout: all others can be reached");
	cmp_ok(recall($node, 'items'), '>=', 0.95, "$layout: and are found");
}

done_testing();
