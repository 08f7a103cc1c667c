# A build keeps within maintenance_work_mem, as the kernel counts it, and loses no recall by that.
use strict;
use warnings;

use FlashTest;
use List::Util qw(max sum0);
use Test::More;
use Time::HiRes qw(sleep);

plan skip_all => 'this system does not show memory and child processes in /proc'
  unless -r "/proc/$$/smaps" && -r "/proc/$$/task/$$/children";

# What a server process takes to start, load the libraries and write WAL, in kB.
my $overhead_per_process = 3 * 1024;

my $node = start_node('memory', conf => 'max_parallel_maintenance_workers = 1');

query($node, 'CREATE TABLE items AS SELECT id, embedding(id, 64) AS v FROM generate_series(1, 50000) id');

# Empty once the process has gone.
sub read_file
{
	my ($path) = @_;

	open my $file, '<', $path or return '';
	my $text = do { local $/ = undef; <$file> };
	close $file;
	return $text // '';
}

sub private_memory
{
	my ($pid) = @_;

	return read_file("/proc/$pid/status") =~ /^RssAnon:\s*(\d+)/m ? $1 : 0;
}

# The leader maps every dynamic segment that its workers do.
sub segment_memory
{
	my ($pid) = @_;

	return sum0(read_file("/proc/$pid/smaps") =~ m{/dev/shm/PostgreSQL\S*\nSize:\s*(\d+)}g);
}

sub workers
{
	my ($postmaster) = read_file($node->data_dir . '/postmaster.pid') =~ /\A(\d+)/;

	return grep { read_file("/proc/$_/cmdline") =~ /parallel worker/ }
	  split ' ', read_file("/proc/$postmaster/task/$postmaster/children");
}

# Returns the build's messages, the most memory it added in kB, and its number of processes.
sub measured_build
{
	my ($memory, $builder_option) = @_;
	my $builder = $node->background_psql('postgres');
	my $leader = $builder->query_safe("SET maintenance_work_mem = $memory; SELECT pg_backend_pid()");
	my $idle = private_memory($leader) + segment_memory($leader);
	my ($peak, $processes) = (0, 0);

	$builder->query_until(qr/started/,
		"\\echo started\nCREATE INDEX items_v ON items USING flash_hnsw (v) WITH (builder = $builder_option);\n\\q\n");
	while (-d "/proc/$leader")
	{
		my @pids = ($leader, workers());

		$peak = max($peak, sum0(map { private_memory($_) } @pids) + segment_memory($leader) - $idle);
		$processes = max($processes, scalar @pids);
		sleep 0.01;
	}
	$builder->{run}->finish;
	note "maintenance_work_mem $memory kB: $peak kB in $processes processes";
	return ($builder->{stderr}, $peak, $processes);
}

# At one width, so that it is the graphs that are compared and not the luck of their tuning.
my %probe = (
	reuse_truth => 1,
	set => 'SET flash_hnsw.ef_search = 100',
	queries => 'SELECT embedding(100000 + i, 64) FROM generate_series(1, 800) i');
my $baseline = baseline_recall($node, 'items', %probe);
my $little = 12 * 1024;
my ($messages, $peak, $processes) = measured_build($little, 'auto');

is($messages, '', 'little memory calls for no notice');
cmp_ok(query($node, q{SELECT pg_relation_size('items_v') / 1024}),
	'>', 3 * $little, 'the graph is far larger than the memory');
is($processes, 2, 'a worker still takes part');
cmp_ok($peak, '<=', $little + $processes * $overhead_per_process, 'the build stays within its memory');
cmp_ok(recall($node, 'items', %probe), '>=', $baseline - 0.01, 'and has baseline recall');
checks_clean($node, 'items_v');

query($node, 'DROP INDEX items_v');
($messages) = measured_build($little, 'insertion');
my ($advised) = $messages =~ /NOTICE: .* maintenance_work_mem of (\d+)MB/s;

ok($advised, 'a notice says how much memory insertion would need');

query($node, 'DROP INDEX items_v');
($messages, $peak, $processes) = measured_build(1024 * $advised, 'insertion');
is($messages, '', 'the advised memory is enough');
cmp_ok($peak, '>', 3 * $little, 'the measurement sees a graph in memory');
cmp_ok($peak, '<=', 1024 * $advised + $processes * $overhead_per_process, 'which stays within it too');

done_testing();
