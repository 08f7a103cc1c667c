# A standby answers as the primary does through inserts, training, VACUUM and REINDEX, and takes
# writes once promoted. Replay compares each page with the primary's, and stops if they differ.
use strict;
use warnings;

use FlashLive;
use FlashTest;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_live_node(
	'primary',
	allows_streaming => 1,
	conf => q{
		wal_consistency_checking = generic
		wal_keep_size = 1GB
		max_standby_streaming_delay = -1});
my $standby = PostgreSQL::Test::Cluster->new('standby');

$primary->backup('base');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;

# One session lives through it all, so a stale model in its cache would show.
my $session = $standby->background_psql('postgres');

# A narrow search gives results that depend on the model and on every edge.
my $ANSWERS = q{
	SELECT scanned_ids('items', plain_vector(-i), 10) FROM generate_series(1, 20) AS i;
	SELECT verify_scan('items', plain_vector(1)), * FROM flash_hnsw_check('items_v');
	SELECT * FROM flash_hnsw_stats('items_v')};

sub catch_up
{
	$primary->wait_for_catchup($standby, 'replay',
		query($primary, q{SELECT pg_logical_emit_message(true, '', '')}));
	$primary->wait_for_catchup($standby, 'replay', $primary->lsn('flush'));
}

sub agrees_after
{
	my ($name, $sql) = @_;

	query($primary, $sql);
	catch_up();
	is($session->query_safe($ANSWERS), query($primary, $ANSWERS), "the same answers after $name");
}

create_items($primary, 0, 'm = 4, ef_search = 2', 'keyed');
agrees_after('inserts', insert_rows(900));
agrees_after('VACUUM of an untrained index', 'DELETE FROM items WHERE id % 9 = 0; VACUUM items');
agrees_after('training', insert_rows(500));
is(stat_of($standby, 'items_v', 'generation'), 2, 'the standby has the new generation');

for my $graph (@LOGGED_KINDS)
{
	agrees_after(
		"REINDEX as $graph", qq{
		ALTER INDEX items_v SET (@{[ graph_options($graph) ]});
		REINDEX INDEX @{[ $graph eq 'nsg' ? 'CONCURRENTLY' : '' ]} items_v});

	my $readers = start_clients($standby, '-c 2 -R 100 -T 600', qw(nearest@6 scan@2 check@1));
	finish_clients(start_clients($primary, '-c 2 -t 60', qw(insert@5 delete@5 load@1 update@2 vacuum@1)),
		"$graph: the primary writes and vacuums");
	agrees_after("writes and VACUUM on $graph", 'VACUUM (TRUNCATE off) items');
	stop_clients($readers, "$graph: the standby's readers meet no error meanwhile");
}

# The page of an unlogged sequence can be empty after a promotion, which fails a server's assertion.
query(
	$primary, q{
	CREATE UNLOGGED TABLE unlogged (id bigserial, v vector(16));
	ALTER SEQUENCE unlogged_id_seq SET LOGGED;
	CREATE INDEX unlogged_v ON unlogged USING flash_hnsw (v vector_cosine_ops);}
	  . insert_rows(100, 'unlogged'));
agrees_after('a last VACUUM', 'DELETE FROM items WHERE id % 5 = 0; VACUUM items');

# A standby cannot read a table from its truncation until the VACUUM commits.
query($primary, insert_rows(1000));
my $start = $primary->lsn('insert');

query(
	$primary, q{
	DELETE FROM items WHERE ctid >= (SELECT percentile_disc(0.7) WITHIN GROUP (ORDER BY ctid) FROM items);
	VACUUM items});
catch_up();
my ($records) = run_command(
	[ 'pg_waldump', "--start=$start", '--end=' . $primary->lsn('flush'), '--path=' . $primary->data_dir ]);
my ($after_lock) = $records =~ /desc: LOCK (.*?)desc: COMMIT/s;

unlike($after_lock // 'Generic', qr/Generic/, 'no repair follows the truncation of the table');
is(query($primary, 'SELECT sum(dead_nodes) FROM flash_hnsw_indexes'), 0, 'it has come before');
my $answers = query($primary, $ANSWERS);
$primary->stop;
$standby->promote;

is($session->query_safe($ANSWERS), $answers, 'the same answers after promotion');
$session->query_safe(insert_rows(200) . 'DELETE FROM items WHERE id % 3 = 0; VACUUM items');
$session->quit;
is_sound($standby, 'the promoted standby takes writes');
query($standby, insert_rows(1200, 'unlogged'));
is(stat_of($standby, 'unlogged_v', 'rows, generation'),
	'1200|2', 'its unlogged index starts empty, and trains');
is_sound($standby, 'and is sound', 'unlogged');

done_testing();
