# Random inserts, updates, deletes, rollbacks, VACUUMs and crashes. After each, the table must hold
# the rows that a hash says it does, and scans of the index must agree with a sequential scan.
# FLASH_TEST_SEED and FLASH_TEST_STEPS give other and longer runs.
use strict;
use warnings;

use FlashLive;
use FlashTest;
use List::Util qw(sum0);
use Test::More;

my $SEED = $ENV{FLASH_TEST_SEED} // 1;
my $STEPS = $ENV{FLASH_TEST_STEPS} // 50;

my $node = start_live_node('model', conf => 'shared_buffers = 2MB');

# The seed of each row's vector, by id.
my %rows;
my $last_id = 0;

sub random_condition
{
	my $divisor = (2, 3, 7, 20, 100)[ rand 5 ];
	my $remainder = int rand $divisor;

	return ("id % $divisor = $remainder", grep { $_ % $divisor == $remainder } keys %rows);
}

# Each returns its SQL, and makes the same change to the hash.
sub insert
{
	my $first = $last_id + 1;

	$last_id += 1 + int rand(keys %rows < 1200 ? 700 : 200);
	$rows{$_} = $_ for $first .. $last_id;
	return "INSERT INTO items SELECT i, mixed_vector(i) FROM generate_series($first, $last_id) AS i";
}

sub update
{
	my ($condition, @ids) = random_condition();
	my $offset = int rand 1_000_000;

	$rows{$_} = $_ + $offset for @ids;
	return "UPDATE items SET v = mixed_vector(id + $offset), touched = $offset WHERE $condition";
}

sub remove
{
	my ($condition, @ids) = rand() < 0.15 ? ('true', keys %rows) : random_condition();

	delete @rows{@ids};
	return "DELETE FROM items WHERE $condition";
}

sub write_rows
{
	return (\&insert, \&insert, \&update, \&remove)[ rand 4 ]->();
}

sub uncommitted_write
{
	my %before = %rows;
	my $sql = write_rows();

	%rows = %before;
	return "BEGIN; $sql";
}

sub crash
{
	my $session = $node->background_psql('postgres');
	my $sql = uncommitted_write();

	$session->query_safe($sql);
	query($node, q{SELECT pg_logical_emit_message(true, '', '')});
	$node->stop('immediate');
	$session->{run}->kill_kill;
	$node->start;
	return "-- crashed after $sql";
}

# The rows before the savepoint wait for their batch while those after it are undone.
sub write_around_savepoint
{
	my $kept = insert();
	my $undone = uncommitted_write() =~ s/BEGIN/SAVEPOINT s/r;

	return "BEGIN; $kept; $undone; SELECT verify_scan('items', NULL); ROLLBACK TO s; COMMIT";
}

my @ACTIONS = (
	(\&write_rows) x 10,
	(sub { 'VACUUM (INDEX_CLEANUP on) items' }) x 4,
	sub { uncommitted_write() . '; ROLLBACK' },
	sub { 'UPDATE items SET v = v WHERE ' . (random_condition())[0] },
	sub { 'CHECKPOINT' },
	\&write_around_savepoint,
	sub { "SET maintenance_work_mem = '1MB'; " . insert() },
	\&crash);

# A search this wide is exact, so the distances must be those of a sort.
sub observe
{
	my $query = 'mixed_vector(' . int(rand 1000) . ')';
	my $distances = "ARRAY(SELECT v <=> (SELECT $query) FROM items ORDER BY 1 LIMIT 20)";

	return split /\n/, query(
		$node, qq{
		SELECT verify_scan('items', $query), heap_rows, (SELECT coalesce(sum(id + touched), 0) FROM items)
		FROM flash_hnsw_check('items_v');
		$FORCE_SORT SELECT $distances;
		$FORCE_INDEX SET flash_hnsw.ef_search = 10000; SELECT $distances});
}

srand $SEED;
for my $graph (@GRAPHS)
{
	%rows = ();
	create_items($node, 0, graph_options($graph) . ', m = 8');
	uses_index($node, 'SELECT v <=> (SELECT mixed_vector(3)) FROM items ORDER BY 1 LIMIT 20',
		"$graph: the plan uses the index", $FORCE_INDEX);
	for my $step (1 .. $STEPS)
	{
		my $sql = $ACTIONS[ rand @ACTIONS ]->();

		query($node, $sql);
		my ($totals, $sorted, $scanned) = observe();
		my $count = keys %rows;
		is( "$totals $scanned",
			"$count|$count|" . sum0(values %rows) . " $sorted",
			"seed $SEED, $graph, step $step: $sql");
	}
	cmp_ok(stat_of($node, 'items_v', 'generation'), '>', 1, "$graph: the run took in a training");
}

done_testing();
