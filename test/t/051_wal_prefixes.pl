# Every prefix of the WAL is a valid index. Recovery is stopped at chosen records of an insert, a load, a
# training and a VACUUM, which is what a crash there would leave.
use strict;
use warnings;

use FlashLive;
use FlashTest;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_live_node('primary', allows_streaming => 1, conf => 'wal_keep_size = 1GB');
my $copies = 0;

# Run the statements, and return the positions of the index's records of at least so many bytes.
sub records_of
{
	my ($sql, $least, $bytes) = @_;
	my $start = $primary->lsn('insert');

	query($primary, $sql);
	my $end = query($primary, q{SELECT pg_logical_emit_message(true, '', '')});
	my ($records) = run_command(
		[
			qw(pg_waldump --rmgr=Generic), "--start=$start", "--end=$end",
			'--path=' . $primary->data_dir
		]);
	my @positions = map { m{tot\): +(\d+)/.* lsn: ([0-9A-F]+/[0-9A-F]+)} && $1 >= ($bytes // 0) ? $2 : () }
	  split /\n/, $records;

	die "no records for $sql" if @positions < ($least // 5);
	return @positions;
}

# The index must be sound without the record at `position`, and VACUUM must finish what was left.
sub recovers_before
{
	my ($position, $state, $name) = @_;
	my $copy = PostgreSQL::Test::Cluster->new('copy' . ++$copies);

	$copy->init_from_backup($primary, 'base', has_streaming => 1);
	$copy->append_conf(
		'postgresql.conf', qq{
		recovery_target_lsn = '$position'
		recovery_target_inclusive = off
		recovery_target_action = promote});
	$copy->start;
	$copy->poll_query_until('postgres', 'SELECT NOT pg_is_in_recovery()') or die 'not promoted';

	is(stat_of($copy, 'items_v', 'rows, generation'), $state, "$name: the committed state");
	is_sound($copy, "$name: every row is found");
	query($copy, insert_rows(100) . 'VACUUM (INDEX_CLEANUP on) items;' . insert_rows(100));
	is(stat_of($copy, 'items_v', 'dead_rows, untrained_rows'), '0|0', "$name: VACUUM catches up");
	is_sound($copy, "$name: writes go on");
	$copy->stop('immediate');
	$copy->clean_node;
}

$primary->backup('base');
for my $graph (@LOGGED_KINDS)
{
	# The last record of a training is the switch to the new generation.
	create_items($primary, 1000, graph_options($graph));
	my $missing = 1024 - stat_of($primary, 'items_v', 'untrained_rows');
	my $insert = 'INSERT INTO items (v) SELECT plain_vector(-i) FROM generate_series';
	query($primary, "$insert(2, $missing) AS i");
	my $rows = 1000 + $missing - 1;
	my @training = records_of("$insert(1, 1) AS i");
	recovers_before($training[ @training / 3 ], "$rows|1", "$graph, reserving pages")
	  if $graph =~ /hnsw/;
	recovers_before($training[-1], "$rows|1", "$graph, before the switch");

	$rows++;
	my @insert = records_of("$insert(5000, 5000) AS i");
	recovers_before($insert[1], "$rows|2", "$graph, a node without an entry") if $graph =~ /hnsw/;
	recovers_before($insert[2], "$rows|2", "$graph, a node without edges") if $graph =~ /nsg|compact/;
	recovers_before($insert[4], "$rows|2", "$graph, a node with one edge back");
	if ($graph =~ /hnsw/)
	{
		my @sharing = records_of("$insert(5000, 5000) AS i", 2);

		$rows++;
		recovers_before($sharing[1], "$rows|2", "$graph, a node that is marked as shared before it is");
	}

	$rows++;

	# The long records of a load are its batch's: first the nodes' own edges, then the edges back.
	my @batch = records_of("$insert(6001, 6400) AS i", 5, 1000);
	recovers_before($batch[2], "$rows|2", "$graph, a batch whose nodes are partly linked");
	recovers_before($batch[-1], "$rows|2", "$graph, a batch with some edges back") if $graph =~ /hnsw/;

	# A record for each page buries, then one for each repairs, and one for each frees.
	query($primary, 'DELETE FROM items WHERE id % 4 = 2');
	$rows = query($primary, 'SELECT count(*) FROM items');
	my @vacuum = records_of('VACUUM items');
	recovers_before($vacuum[20], "$rows|2", "$graph, burying") if $graph =~ /hnsw/;
	recovers_before($vacuum[ @vacuum / 2 ], "$rows|2", "$graph, repairing");
	recovers_before($vacuum[-20], "$rows|2", "$graph, freeing");
}

done_testing();
