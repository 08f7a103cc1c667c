# Training that fails, or runs out of time or memory, leaves the INSERT or VACUUM to succeed.
use strict;
use warnings;

use FlashTest;
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('optional', conf => "autovacuum_naptime = 1\nlog_autovacuum_min_duration = 0");
my $no_files = 'SET temp_file_limit = 0;';

# These options draw training out over several seconds, even on a fast and idle machine.
my $slow_options = 'm = 100, ef_construction = 1024, subspaces = 48, graph = taumg, tau = 1';
my $slow_kernels = q{LOAD 'flash_am'; SET flash_hnsw.simd = scalar;};

sub rows
{
	my ($count) = @_;

	return "SELECT id, embedding(id, 16) FROM generate_series(1, $count) id";
}

# Make an untrained index of so many rows. The timeout is too short for an insert to try training.
sub untrained
{
	my ($count, $options) = @_;

	query(
		$node, qq{
		SET client_min_messages = warning;
		DROP TABLE IF EXISTS items;
		CREATE TABLE items (id int, v vector(16));
		CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (@{[ $options // 'm = 16' ]});
		SET statement_timeout = '2s';} . ('INSERT INTO items ' . rows(100) . ';') x ($count / 100));
}

sub is_trained
{
	return stat_of($node, 'items_v', 'untrained_rows = 0') eq 't';
}

sub warns_once
{
	my ($messages, $reason, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return like($messages,
		qr/\A[^\n]*WARNING:  training of index "\w+" is put off: $reason[^\n]*(\n(DETAIL|HINT|CONTEXT):[^\n]*)*\z/,
		$name);
}

sub await
{
	my ($condition) = @_;

	$node->poll_query_until('postgres', "SELECT $condition") or die "never came true: $condition\n";
}

# Each kind of insert passes the size for training, and for several more attempts.
my %inserts = (
	'INSERT' => 'INSERT INTO items ' . rows(2000),
	'a speculative insertion' => 'CREATE UNIQUE INDEX ON items (id); INSERT INTO items '
	  . rows(2000)
	  . ' ON CONFLICT DO NOTHING',
	'an insert in an exception block' => 'DO $$ BEGIN INSERT INTO items '
	  . rows(2000)
	  . '; EXCEPTION WHEN division_by_zero THEN END $$',
	'COPY' => q{ALTER TABLE items ADD reported bool;
		CREATE FUNCTION note_progress() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			IF NEW.id = 2000 THEN
				NEW.reported = EXISTS (SELECT FROM pg_stat_progress_copy WHERE tuples_processed = 1999);
			END IF;
			RETURN NEW;
		END $$;
		CREATE TRIGGER note BEFORE INSERT ON items FOR EACH ROW EXECUTE FUNCTION note_progress();
		COPY items (id, v) FROM STDIN;} . "\n" . query($node, 'COPY (' . rows(2000) . ') TO STDOUT') . "\n\\.\n");

for my $kind (sort keys %inserts)
{
	untrained(0);
	warns_once(error_of($node, $no_files . $inserts{$kind}), 'temporary file size', "$kind warns once");
	is(stat_of($node, 'items_v', 'untrained_rows'), 2000, 'and indexes every row');
	is(query($node, 'SELECT bool_and(reported) FROM items'), 't', 'and goes on reporting its progress')
	  if $kind eq 'COPY';
}
checks_clean($node, 'items_v');
is(error_of($node, 'INSERT INTO items ' . rows(100)), '', 'a later insert is quiet');
ok(is_trained(), 'and trains');

# Two more indexes make VACUUM parallel.
for my $workers (0, 1)
{
	my $vacuum = "SET min_parallel_index_scan_size = 0; VACUUM (FREEZE, PARALLEL $workers)";

	untrained(1200);
	query($node, 'CREATE INDEX ON items (id); CREATE INDEX ON items (id); DELETE FROM items WHERE id = 1');
	warns_once(error_of($node, "$no_files $vacuum items"), 'temporary file size', "VACUUM with $workers workers warns once");
	is(query($node, q{SELECT age(relfrozenxid) FROM pg_class WHERE relname = 'items'}), 0, 'and freezes the table');
	query($node, 'DELETE FROM items WHERE id = 2');
	is(error_of($node, "$vacuum items"), '', 'the next one is quiet');
	ok(is_trained(), 'and trains');
	checks_clean($node, 'items_v');
}

# Start the statements in a session of their own. Returns a function that waits for its messages.
sub start_session
{
	my (@statements) = @_;
	my $messages = '';
	my $client = IPC::Run::start([ qw(psql -Xq), (map { ('-c', $_) } @statements), $node->connstr('postgres') ],
		'<', \undef, '>&', \$messages);

	return sub { $client->finish; return $messages };
}

my $trainer = q{pg_locks JOIN pg_stat_activity USING (pid)
	WHERE locktype = 'page' AND page = 1 AND granted AND pid NOT IN (SELECT pid FROM pg_stat_progress_vacuum)};

for my $stop ([ 'cancel', qr/ERROR:  canceling statement due to user request/ ],
	[ 'terminate', qr/FATAL:  terminating connection/ ])
{
	my ($function, $message) = @$stop;

	for my $statement ('INSERT INTO items ' . rows(200), 'VACUUM (FREEZE) items')
	{
		untrained(3000, $slow_options);
		my $session = start_session($slow_kernels, $statement);

		await("count(*) = 1 FROM $trainer");
		query($node, "SELECT pg_${function}_backend(pid) FROM $trainer");
		like($session->(), $message, "$function stops the training of " . $statement =~ s/ .*//r);
	}
}
is(query($node, q{SELECT age(relfrozenxid) FROM pg_class WHERE relname = 'items'}), 0,
	'the table was frozen before training began');

my $insert = start_session($slow_kernels, 'SET lock_timeout = 1', 'INSERT INTO items ' . rows(2000));

await("count(*) = 1 FROM $trainer");
is(error_of($node, q{SET lock_timeout = 1; SET statement_timeout = '3s'; VACUUM items}),
	'', "no timeout ends a VACUUM that meets an insert's training");
is($insert->(), '', 'which gives way quietly');
is(query($node, q{SELECT heap_rows FROM flash_hnsw_check('items_v')}), 5000, 'and the insert succeeds');

# Reading a row that another has deleted would close a cycle of dependencies.
my $writer = $node->background_psql('postgres', on_error_stop => 0);

untrained(1000);
$writer->query_safe('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1');
query($node, 'BEGIN ISOLATION LEVEL SERIALIZABLE; DELETE FROM items WHERE id = 1; COMMIT');
$writer->query('INSERT INTO items ' . rows(100) . '; COMMIT');
$writer->quit;
is($writer->{stderr}, '', 'training does not fail a serializable transaction');
ok(is_trained(), 'in which it takes place');

# Training reads the table, where rows are in every state. The dead ones have lost their TOAST data.
sub wide_rows
{
	my ($from, $to) = @_;

	return "INSERT INTO items SELECT id, embedding(id, 16) || filled(0, 504) FROM generate_series($from, $to) id;";
}

my $old = $node->background_psql('postgres');

for my $statement (wide_rows(1101, 1200), 'VACUUM items')
{
	untrained(0);
	query(
		$node, qq{
		ALTER TABLE items ALTER v TYPE vector(520), ALTER v SET STORAGE external, SET (fillfactor = 50);
		@{[ wide_rows(1, 900) ]}
		BEGIN; @{[ wide_rows(901, 1000) ]} ROLLBACK;
		UPDATE items SET id = id WHERE id % 9 = 0;
		DELETE FROM items WHERE id % 9 = 1});
	query($node, 'VACUUM ' . query($node, q{SELECT reltoastrelid::regclass FROM pg_class WHERE relname = 'items'}));
	$old->query_safe(
		qq{$FORCE_INDEX BEGIN ISOLATION LEVEL REPEATABLE READ;
		SET statement_timeout = '2s'; @{[ wide_rows(2001, 2300) ]} RESET statement_timeout});
	query($node, 'DELETE FROM items WHERE id % 9 = 2');
	ok(!is_trained(), 'the index is due for training');
	is(error_of($node, $statement), '', ($statement =~ s/ .*//r) . ' trains among dead, updated and uncommitted rows');
	ok(is_trained(), 'and succeeds');
	is( $old->query_safe(
			q{SELECT count(*), count(*) FILTER (WHERE id = (SELECT id FROM items ORDER BY v <-> own.v LIMIT 1))
			FROM items AS own; COMMIT}),
		'1100|1100',
		'an old snapshot finds each of its rows');
	checks_clean($node, 'items_v');
}
$old->quit;

# The guess at the time is far too low for this index, so it is the deadline that stops training.
my @timeouts = ('statement_timeout', query($node, 'SHOW server_version_num') >= 170000 ? 'transaction_timeout' : ());

for my $timeout (@timeouts)
{
	untrained(3000, $slow_options);
	warns_once(error_of($node, "$slow_kernels SET $timeout = '4500ms'; INSERT INTO items " . rows(200)),
		'too little time', "training gives up before $timeout");

	# Together these would train for far longer than the timeout.
	query(
		$node, qq{
		CREATE TABLE parts (id int, v vector(16), part int) PARTITION BY LIST (part);
		SELECT format('CREATE UNLOGGED TABLE part_%s PARTITION OF parts FOR VALUES IN (%1\$s)', i)
			FROM generate_series(1, 28) i \\gexec
		CREATE INDEX ON parts USING flash_hnsw (v) WITH ($slow_options);
		INSERT INTO parts SELECT * FROM (@{[ rows(1020) ]}) AS r, generate_series(1, 28)});
	unlike(
		error_of(
			$node,
			"$slow_kernels SET $timeout = '3s'; INSERT INTO parts SELECT * FROM (@{[ rows(10) ]}) AS r, generate_series(1, 28)"),
		qr/ERROR|FATAL|WARNING.*WARNING/s,
		"one INSERT takes 28 partitions past the size for training under $timeout");
	is(query($node, 'SELECT count(*) FROM parts; DROP TABLE parts'), 28 * 1030, 'and its rows are there');
}

# The cap leaves room for the libraries, but not for the buffer of OpenBLAS.
sub with_capped_memory
{
	my ($sql) = @_;
	my $session = $node->background_psql('postgres', on_error_stop => 0);
	my $pid = $session->query_safe(q{LOAD 'flash_am'; SELECT pg_backend_pid()});
	my ($kilobytes) = slurp_file("/proc/$pid/status") =~ /VmSize:\s*(\d+)/;

	system_or_bail('prlimit', "--pid=$pid", '--as=' . ($kilobytes + 100 * 1024) * 1024);
	$session->query($sql);
	$session->quit;
	return $session->{stderr} =~ s/\s+\z//r;
}

untrained(1000);
warns_once(with_capped_memory('INSERT INTO items ' . rows(100)), 'out of memory',
	'an insert survives a lack of memory for OpenBLAS');
like(with_capped_memory('REINDEX INDEX items_v'), qr/ERROR:  out of memory/, 'REINDEX reports it');

# With autovacuum off for the table, only the danger of wraparound starts a worker.
untrained(1200);
query(
	$node, q{
	ALTER TABLE items SET (autovacuum_freeze_max_age = 100000, autovacuum_freeze_min_age = 0);
	ALTER SYSTEM SET temp_file_limit = 0;
	ALTER SYSTEM SET autovacuum = on;
	ALTER TABLE items SET (autovacuum_enabled = off);
	SELECT pg_reload_conf();
	DO $$ BEGIN FOR i IN 1..100001 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END $$});
$node->wait_for_log(qr/to prevent wraparound of table "postgres.public.items".*training of index "items_v" is put off/s);
is(query($node, q{SELECT age(relfrozenxid) < 100000 FROM pg_class WHERE relname = 'items'}),
	't', 'autovacuum prevents wraparound though training fails');

# The loader finds an empty file in place of each library.
for my $library (qw(libopenblas.so.0 liblapacke.so.3))
{
	local $ENV{LD_LIBRARY_PATH} = PostgreSQL::Test::Utils::tempdir();

	append_to_file("$ENV{LD_LIBRARY_PATH}/$library", '');
	$node->stop;
	$node->start;
	my $error = error_of($node, 'REINDEX INDEX items_v');
  SKIP:
	{
		skip 'this OpenBLAS lies beside the server, or has LAPACKE in it', 1
		  if $error eq '' && -d $node->config_data('--bindir') . '/../conda-meta';
		like($error, qr/ERROR: .*without OpenBLAS.*\Q$library\E.*libopenblas0 and liblapacke/s,
			"without $library, the error names the packages");
	}
	is( error_of(
			$node, q{
			SET temp_file_limit = -1;
			CREATE TEMP TABLE signs (v bit(16));
			CREATE INDEX grown ON signs USING flash_hnsw (v bit_hamming_ops);
			INSERT INTO signs SELECT id::bit(16) FROM generate_series(1, 1200) id;
			CREATE INDEX built ON signs USING flash_hnsw (v bit_jaccard_ops)}),
		'',
		'bit strings are trained without it');
}

done_testing();
