# A crash during inserts, training or VACUUM loses no committed row, and leaves a usable index.
use strict;
use warnings;

use FlashLive;
use FlashTest;
use Test::More;

# With few buffers, some of the pages that a crash finds half-way have reached the files.
my $node = start_live_node(
	'crash',
	conf => "shared_buffers = 1MB\nwal_level = minimal\nmax_wal_senders = 0");

sub crash
{
	$node->stop('immediate');
	$node->start;
}

sub wait_until
{
	my ($condition) = @_;

	$node->poll_query_until('postgres', "SELECT $condition") or die "never true: $condition";
}

sub crash_during
{
	my ($sql, $condition) = @_;
	my $session = $node->background_psql('postgres', on_error_stop => 0);

	$session->query_until(qr/started/, "\\echo started\n$sql;\n");
	wait_until($condition);
	crash();
	$session->{run}->kill_kill;
}

sub recovers
{
	my ($name) = @_;

	is_sound($node, "$name: every row is found");
	query($node,
			'DELETE FROM items WHERE id % 7 = 0;'
		  . insert_rows(100)
		  . 'VACUUM items;'
		  . insert_rows(100));
	is_sound($node, "$name: writes and VACUUM go on");
}

for my $graph (@LOGGED_KINDS)
{
	create_items($node, 1200, graph_options($graph), $graph ne 'nsg');
	my $clients = start_clients($node, '-c 4 -T 600', qw(insert@20 load@1 update@5 delete@5 vacuum@1));
	wait_until('count(*) > 1500 FROM items');
	crash();
	stop_clients($clients, "$graph: the writers meet no error before the crash");
	recovers("$graph, during inserts");

	# The delay draws VACUUM out over minutes. The condition's own transaction flushes the WAL.
	query($node, 'DELETE FROM items WHERE id % 3 = 0');
	my $dead = stat_of($node, 'items_v', 'dead_rows');
	crash_during(
		'SET vacuum_cost_delay = 20; SET vacuum_cost_limit = 20; VACUUM items',
		qq{dead_rows < $dead / 2 AND pg_logical_emit_message(true, '', '') IS NOT NULL
		FROM flash_hnsw_stats('items_v')});
	cmp_ok(stat_of($node, 'items_v', 'dead_rows'), '<', $dead, "$graph: VACUUM had begun");
	recovers("$graph, during VACUUM");
}

# These options draw training out over many seconds. 051_wal_prefixes.pl cuts it at exact points.
create_items($node, 1000, 'm = 100, ef_construction = 1024, subspaces = 16');
query($node, q{SET statement_timeout = '999ms';} . insert_rows(100) x 30);
crash_during(
	q{LOAD 'flash_am'; SET flash_hnsw.simd = scalar;} . insert_rows(1000),
	q{count(*) = 1 FROM pg_locks WHERE locktype = 'page' AND page = 1});
is(stat_of($node, 'items_v', 'rows, generation'), '4000|1', 'the crash came during training');
query($node, 'ALTER INDEX items_v RESET (m, ef_construction, subspaces)');
recovers('during training');
is(stat_of($node, 'items_v', 'untrained_rows'), 0, 'the training is made up for');

# At wal_level = minimal, a relation's first transaction logs either nothing or its pages at commit.
for my $threshold (qw(0 1GB))
{
	my $begin = "SET wal_skip_threshold = '$threshold'; BEGIN;";

	for my $case (
		[ 'REINDEX and inserts', 'REINDEX INDEX items_v;' . insert_rows(100) ],
		[ 'TRUNCATE and training', 'TRUNCATE items;' . insert_rows(1300) ])
	{
		query($node, "$begin $case->[1] COMMIT;" . insert_rows(10));
		crash();
		recovers("wal_skip_threshold $threshold, $case->[0]");
	}
}

query($node, 'ALTER TABLE items SET UNLOGGED');
for my $round (1, 2)
{
	my $clients = start_clients($node, '-c 2 -T 600', qw(insert@20 delete@5 vacuum@1));
	wait_until(q{generation > 1 AND rows > 1500 FROM flash_hnsw_stats('items_v')});
	crash();
	stop_clients($clients, "unlogged, crash $round: the writers meet no error before it");
	is(stat_of($node, 'items_v', 'rows, dead_rows, generation'),
		'0|0|1', "unlogged, crash $round: the index is empty");
	recovers("unlogged, crash $round");
}
query($node, insert_rows(1200));
my $rows = query($node, 'SELECT count(*) FROM items');
$node->restart;
is(query($node, q{SELECT verify_scan('items', plain_vector(1))}),
	$rows, 'an unlogged index outlasts a clean shutdown');

done_testing();
