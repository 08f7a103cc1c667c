# Each phase of a build shows in pg_stat_progress_create_index, and can be cancelled.
use strict;
use warnings;

use FlashTest;
use Test::More;

my @phases = (
	'sampling rows', 'scanning table', 'training', 'encoding rows',
	'ordering rows', 'partitioning rows', 'linking graph', 'refining graph',
	'writing pages', 'measuring recall');

# Only insertion refines a graph, and it partitions no rows.
my $inserting = 'graph = nsg, builder = insertion';
my $partitioning = 'builder = partitions';

# A busy machine can keep the watcher from seeing a short phase, or from reacting within it.
my $attempts = 30;

my $node = start_node('progress', conf => 'max_parallel_maintenance_workers = 1');

# The builder holds advisory lock 1 for as long as it builds. Sampling ends as soon as it has seen
# enough vectors, so it lasts long enough to be caught only in a table that has too few.
query(
	$node, q{
	CREATE TABLE items AS SELECT id, embedding(id, 48) AS v FROM generate_series(1, 9000) id;
	CREATE UNLOGGED TABLE sparse AS SELECT NULL::vector(48) AS v FROM generate_series(1, 1000000);
	CREATE FUNCTION watch(builder int, cancel_in text)
		RETURNS TABLE (phase text, done bigint, total bigint) LANGUAGE plpgsql AS $$
	BEGIN
		WHILE NOT pg_try_advisory_xact_lock(1) LOOP
			PERFORM pg_sleep(0.001), pg_stat_clear_snapshot();
			SELECT substring(p.phase FROM ': (.*)'), tuples_done, tuples_total INTO phase, done, total
				FROM pg_stat_progress_create_index p WHERE pid = builder;
			CONTINUE WHEN phase IS NULL;
			RETURN NEXT;
			EXIT WHEN phase = cancel_in AND pg_cancel_backend(builder);
		END LOOP;
	END $$;
	CREATE FUNCTION await_watcher() RETURNS void LANGUAGE plpgsql AS $$
	BEGIN
		WHILE NOT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep') LOOP
			PERFORM pg_stat_clear_snapshot();
		END LOOP;
	END $$});

# Build while watching, and roll back. Returns the builder's messages and what the watcher saw.
sub watched_build
{
	my ($table, $options, $cancel_in) = @_;
	my $builder = $node->background_psql('postgres', on_error_stop => 0);
	my $pid = $builder->query_safe('SELECT pg_backend_pid() FROM pg_advisory_lock(1)');

	$builder->query_until(
		qr/started/, qq{\\echo started
		BEGIN; SET LOCAL client_min_messages = debug1; SELECT await_watcher();
		CREATE INDEX ON $table USING flash_hnsw (v) WITH ($options, target_recall = 0.999);
		ROLLBACK; SELECT pg_advisory_unlock(1);
		});
	my $seen = query($node, "SELECT * FROM watch($pid, '$cancel_in')");
	$builder->quit;
	return ($builder->{stderr}, map { [ split /\|/ ] } split /\n/, $seen);
}

my (%seen, %moving, @overshoots);
my @counted = grep { !/sampling|training/ } @phases;

for (1 .. $attempts)
{
	my (undef, @inserted) = watched_build('items', $inserting, 'no phase');
	my (undef, @partitioned) = watched_build('items', $partitioning, 'no phase');
	my (undef, @sampled) = watched_build('sparse', $partitioning, 'sampling rows');

	for my $sample (@inserted, @partitioned, @sampled)
	{
		my ($phase, $done, $total) = @$sample;

		$seen{$phase} = 1;
		$moving{$phase} = 1 if $done > 0;

		# The size of the table is an estimate, and the number of trial searches is not known.
		push @overshoots, "@$sample" if $done > $total && $phase !~ /scanning|measuring/;
	}
	last if !grep({ !$seen{$_} } @phases) && !grep({ !$moving{$_} } @counted);
}
ok($seen{$_}, "\"$_\" is reported") for @phases;
ok($moving{$_}, "the counter moves in \"$_\"") for @counted;
is_deeply(\@overshoots, [], 'no counter passes its total');

# A phase that runs to its end logs how long it took.
sub cancels_within
{
	my ($options, $phase) = @_;
	my $table = $phase eq 'sampling rows' ? 'sparse' : 'items';

	for (1 .. $attempts)
	{
		my ($log) = watched_build($table, $options, $phase);

		return 0 if $log =~ /WARNING/;
		return 1 if $log =~ /canceling statement due to user request/ && $log !~ /$phase took/;
	}
	return 0;
}

sub files
{
	my $data = $node->data_dir;

	query($node, 'CHECKPOINT');
	return [ glob("$data/base/pgsql_tmp/*"), grep { /\/\d+\z/ } glob "$data/base/*/*" ];
}

my $files = files();

ok(cancels_within($partitioning, $_), "cancel stops \"$_\"") for grep { !/refining/ } @phases;
ok(cancels_within($inserting, $_), "cancel stops \"$_\" by insertion") for 'linking graph', 'refining graph';
ok( $node->poll_query_until(
		'postgres', q{SELECT count(*) = 0 FROM pg_stat_activity WHERE backend_type = 'parallel worker'}),
	'no worker is left');
is_deeply(files(), $files, 'no file is left');

# Each limit is reached in another phase.
for my $kilobytes (100, 1000, 3000)
{
	like(
		error_of($node, "SET temp_file_limit = $kilobytes; CREATE INDEX ON items USING flash_hnsw (v)"),
		qr/temporary file size exceeds/,
		"a build fails in $kilobytes kB of temporary space");
}
is_deeply(files(), $files, 'and leaves no file');

# The worker ends itself when it comes to a row.
query(
	$node, q{
	CREATE FUNCTION deadly(v vector) RETURNS vector IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
	BEGIN
		IF pg_backend_pid() <> current_setting('test.leader')::int THEN
			PERFORM pg_terminate_backend(pg_backend_pid());
		END IF;
		RETURN v;
	END $$});
my $messages;

for (1 .. $attempts)
{
	$messages = error_of(
		$node, q{
		SELECT set_config('test.leader', pg_backend_pid()::text, false);
		BEGIN; CREATE INDEX ON items USING flash_hnsw ((deadly(v)::vector(48))); ROLLBACK});
	last if $messages ne '';
}
like($messages, qr/terminating .* due to administrator command/, "a worker's death ends the build");
is_deeply(files(), $files, 'and leaves no file');

done_testing();
