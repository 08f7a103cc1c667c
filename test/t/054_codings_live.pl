# Nodes with direction codes or offset codes, and compact ones, stay sound under concurrent writes
# and through a crash, and a standby replays them byte for byte.
use strict;
use warnings;

use FlashLive;
use FlashTest;
use PostgreSQL::Test::Cluster;
use Test::More;

my $primary = start_live_node(
	'primary',
	allows_streaming => 1,
	conf => "wal_consistency_checking = generic\nwal_keep_size = 1GB");
my $standby = PostgreSQL::Test::Cluster->new('standby');

$primary->backup('base');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;

my $ANSWERS = q{
	SELECT scanned_ids('items', plain_vector(-i), 10) FROM generate_series(1, 20) AS i;
	SELECT verify_scan('items', plain_vector(1)), * FROM flash_hnsw_check('items_v')};

for my $name ('direction, fast', 'direction, compact', 'offset, fast')
{
	my ($coding, $layout) = split ', ', $name;

	use_coding($primary, $coding);
	create_items($primary, 900, "m = 6, layout = $layout", 'keyed');
	finish_clients(start_clients($primary, '-c 4 -t 30', qw(insert@20 nearest@1)),
		"$name: writers fill an index until it trains");
	is(stat_of($primary, 'items_v', 'coding, layout'), "$coding|$layout", "$name: training chooses it");

	my @mixed = qw(insert@20 delete@22 update@10 load@1 vacuum@6 nearest@6 scan@2 check@2);
	finish_clients(start_clients($primary, '-c 4 -t 80', @mixed), "$name: writes, VACUUM and scans");
	is_sound($primary, "$name: every row is found");

	my $limit = query($primary, 'SELECT max(id) + 200 FROM items');
	my $clients = start_clients($primary, '-c 4 -T 600', @mixed);
	$primary->poll_query_until('postgres', "SELECT max(id) > $limit FROM items") or die 'no rows came';
	$primary->stop('immediate');
	$primary->start;
	stop_clients($clients, "$name: the writers meet no error before the crash");
	is_sound($primary, "$name: nor is a row lost in a crash");

	# A plain VACUUM passes over a page that a checkpoint has pinned, and only a primary's scans prune.
	query($primary, 'DELETE FROM items WHERE id % 7 = 0; VACUUM (FREEZE) items;' . insert_rows(100));
	$primary->wait_for_catchup($standby, 'replay', $primary->lsn('flush'));
	is(query($standby, $ANSWERS), query($primary, $ANSWERS), "$name: a standby gives the same answers");
	is(stat_of($standby, 'items_v', 'coding'), $coding, "$name: the index still has it");
}

done_testing();
