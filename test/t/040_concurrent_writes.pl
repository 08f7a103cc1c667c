# Writers, VACUUM and scans at once: nobody waits for a commit, meets an error or loses a row.
use strict;
use warnings;

use FlashLive;
use FlashTest;
use Test::More;

my $node = start_live_node('writes');

# The open transaction has itself trained the index. A writer that waited for it would never end.
create_items($node, 0);
my $open = $node->background_psql('postgres');
$open->query_safe('BEGIN;' . insert_rows(1200));
is(stat_of($node, 'items_v', 'generation'), 2, 'an uncommitted insert trains the index');
is(query($node, q{SELECT count(*) FROM pg_locks WHERE locktype IN ('page', 'extend')}),
	0, 'and keeps no lock on its pages');
finish_clients(start_clients($node, '-c 2 -t 50', qw(insert@10 vacuum@1)),
	'others insert and vacuum meanwhile');
$open->query_safe('COMMIT');
$open->quit;
is_sound($node, 'the rows of both are found');

for my $graph (@GRAPHS)
{
	create_items($node, 0, graph_options($graph));
	finish_clients(start_clients($node, '-c 8 -t 45', qw(insert@20 nearest@1)),
		"$graph: eight writers fill an empty index");
	is(stat_of($node, 'items_v', 'graph, untrained_rows'), "$graph|0", "$graph: it is trained");
	is_sound($node, "$graph: every committed row is found");

	# The writers go on until the switch, so that it finds some of them in the middle of a row.
	create_items($node, 1100, graph_options($graph) . ', m = 6, ef_construction = 16', $graph eq 'hnsw');
	query($node, insert_rows(2500));
	my $writers = start_clients($node, '-c 6 -T 600', qw(insert@20 nearest@1));
	ok($node->poll_query_until('postgres', q{SELECT generation > 2 FROM flash_hnsw_stats('items_v')}),
		"$graph: at four times its size, an index is retrained");
	stop_clients($writers, "$graph: its writers meet no error");
	is_sound($node, "$graph: the retraining lost no row");
}

# Rows come about as fast as they go, so slots are reused all the time.
for my $case ([ 100, 'hnsw' ], map { [ 1200, $_ ] } @GRAPHS)
{
	my ($rows, $graph) = @$case;

	create_items($node, $rows, graph_options($graph) . ', m = 6', 'keyed');
	finish_clients(
		start_clients(
			$node, '-c 6 -t 150',
			qw(insert@20 delete@22 update@10 load@1 vacuum@6 nearest@6 scan@2 check@2)),
		"$graph: $rows rows under inserts, deletes, VACUUM and scans");
	is_sound($node, "$graph: $rows rows are sound afterwards");
}

# With a handful of nodes, VACUUM keeps removing the entries that inserts start from.
create_items($node, 1200, 'm = 2');
query($node, 'DELETE FROM items');
finish_clients(start_clients($node, '-c 6 -t 200', qw(insert@4 delete@10 vacuum@6 scan@3 check@1)),
	'a trained index that is emptied again and again');
is_sound($node, 'is sound afterwards');

create_items($node, 0);
my $lines = query($node, 'COPY (SELECT i, mixed_vector(i) FROM generate_series(1, 1500) i) TO STDOUT');
query($node, "COPY items (id, v) FROM STDIN;\n$lines\n\\.\n");
is(stat_of($node, 'items_v', 'rows, generation'), '1500|2', 'COPY fills and trains an index');
is_sound($node, 'and its rows are found');

done_testing();
