# VACUUM keeps to its buffer ring and its cost delay, and its training lets writers go on.
use strict;
use warnings;

use FlashTest;
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node(
	'neighbour', conf => q{
	fsync = off
	autovacuum_naptime = 1
	log_lock_waits = on});

sub insert
{
	my ($first, $last) = @_;

	return "INSERT INTO items SELECT id, embedding(id, 64) FROM generate_series($first, $last) id;";
}

# The index has grown fourfold, so that it is due for training once that is allowed.
sub create_items
{
	my ($rows, $options) = @_;

	query(
		$node, qq{
		SET client_min_messages = warning;
		DROP TABLE IF EXISTS items;
		CREATE TABLE items (id int, v vector(64)) WITH (autovacuum_enabled = off);
		@{[ insert(1, 1030) ]}
		CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (retrain = off, ef_construction = 32, $options);
		@{[ insert(1031, $rows) ]}});
}

# The buffers that the index takes up after a VACUUM that starts with none.
sub buffers_after_vacuum
{
	$node->restart;
	return query(
		$node, q{
		VACUUM (INDEX_CLEANUP ON) items;
		SELECT count(*) FROM pg_buffercache WHERE relfilenode = pg_relation_filenode('items_v')});
}

sub generation
{
	return stat_of($node, 'items_v', 'generation');
}

# The margin beyond the ring is for the model and the free space map.
my $ring = query($node, 'SHOW server_version_num') >= 170000 ? 256 : 32;

query($node, 'CREATE EXTENSION pg_buffercache');
create_items(5000, 'm = 32, subspaces = 32');
cmp_ok(query($node, q{SELECT pg_relation_size('items_v') / 8192}), '>', 600, 'the index is larger than a ring');
query($node, 'DELETE FROM items WHERE id % 50 = 0');
cmp_ok(buffers_after_vacuum(), '<', $ring + 20, 'repair keeps to the ring');

my $generation = generation();

query($node, 'ALTER INDEX items_v RESET (retrain)');
cmp_ok(buffers_after_vacuum(), '<', $ring + 20, 'so does training');
cmp_ok(generation(), '>', $generation, 'which has taken place');

# A ring of 256kB would have a large index wait for the WAL again and again. It gets one of 16MB.
my $has_ring_setting = query($node, 'SHOW server_version_num') >= 160000;

$node->append_conf('postgresql.conf', 'vacuum_buffer_usage_limit = 256kB') if $has_ring_setting;
query(
	$node, q{
	DROP TABLE items;
	CREATE TABLE items WITH (autovacuum_enabled = off) AS SELECT id, embedding(id, 64) AS v FROM generate_series(1, 8500) id;
	CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (m = 64, subspaces = 64, pca_dims = 64, ef_construction = 16);
	DELETE FROM items WHERE id % 50 = 0});
my $buffers = buffers_after_vacuum();

cmp_ok($buffers, '>', 150, 'a large index has a larger ring');
cmp_ok($buffers, '<', 2048 + 20, 'and keeps to it');

SKIP:
{
	skip 'I/O has no statistics before 16', 1 unless $has_ring_setting;
	$node->restart;
	is(query($node, q{SELECT sum(reads) FROM pg_stat_io WHERE context = 'bulkwrite'}),
		0, 'which is no bulk write, as autovacuum may do none');
}

# Each sleep is a voluntary context switch. A VACUUM that polls after every page owes one for each
# `limit` pages that it touches, and one that polls seldom is let off most of them.
sub sleeps_per_limit
{
	my $limit = 20;
	my $session = $node->background_psql('postgres');
	my $pid = $session->query_safe(
		qq{SET vacuum_cost_delay = 0.05; SET vacuum_cost_limit = $limit;
		SET vacuum_cost_page_miss = 1; SET vacuum_cost_page_dirty = 0;
		SELECT pg_backend_pid()});
	my $pages = q{SELECT pg_stat_get_blocks_fetched('items_v'::regclass)};
	my $switches = sub { (slurp_file("/proc/$pid/status") =~ /^voluntary_ctxt_switches:\s*(\d+)/m)[0] };
	my ($pages_before, $switches_before) = (query($node, $pages), $switches->());

	$session->query_safe('VACUUM (INDEX_CLEANUP ON) items; SELECT pg_stat_force_next_flush()');
	my $sleeps = $switches->() - $switches_before;
	my $touched = $session->query_safe($pages) - $pages_before;

	$session->quit;
	note "$sleeps sleeps for $touched pages";
	return $sleeps * $limit / $touched;
}

query($node, 'DELETE FROM items WHERE id % 5 = 0');
cmp_ok(sleeps_per_limit(), '>', 0.8, 'repair keeps to the cost delay');

create_items(4500, 'm = 8, subspaces = 16');
query($node, 'ALTER INDEX items_v RESET (retrain)');
$generation = generation();
cmp_ok(sleeps_per_limit(), '>', 0.8, 'so does training');
cmp_ok(generation(), '>', $generation, 'which has taken place');

# The writers outrun a throttled autovacuum. Their short timeouts keep them from training themselves.
my $script = PostgreSQL::Test::Utils::tempdir() . '/insert';
my $output = '';

create_items(4500, 'm = 8, subspaces = 16');
append_to_file($script, "\\set id random(1, 1000000)\nINSERT INTO items VALUES (:id, embedding(:id, 64));\n");
$generation = generation();
query(
	$node, q{
	ALTER INDEX items_v RESET (retrain);
	ALTER TABLE items SET (autovacuum_enabled = on, autovacuum_vacuum_insert_threshold = 1,
		autovacuum_vacuum_cost_delay = 2, autovacuum_vacuum_cost_limit = 50)});

my $writers = do
{
	local $ENV{PGOPTIONS} = '-c statement_timeout=4s';
	IPC::Run::start(
		[ qw(pgbench --no-vacuum --client=2 --rate=600 --time=180), "--file=$script", $node->connstr('postgres') ],
		'<', \undef, '>&', \$output);
};
my $log_start = -s $node->logfile;

query($node, 'ALTER SYSTEM SET autovacuum = on; SELECT pg_reload_conf()');
ok($node->poll_query_until('postgres', "SELECT generation > $generation FROM flash_hnsw_stats('items_v')"),
	'autovacuum trains while writers keep arriving');
$writers->kill_kill;

# A wait of deadlock_timeout would be logged.
unlike(slurp_file($node->logfile, $log_start), qr/ERROR|WARNING|still waiting/,
	'no writer waits long or cancels autovacuum');
checks_clean($node, 'items_v');

done_testing();
