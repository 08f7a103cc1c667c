# A transaction links its many rows in batches, and whatever it does meanwhile, before they are seen.
use strict;
use warnings;

use FlashTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('loads', conf => "fsync = off\nmax_prepared_transactions = 1\nallow_in_place_tablespaces = on");
my $next_id = 1;

query($node, 'CREATE TABLE source AS SELECT id, embedding(id, 16) AS v FROM generate_series(1, 12000) id');

sub load
{
	my ($count) = @_;
	my $first = $next_id;

	$next_id += $count;
	return "INSERT INTO items SELECT *, 'a' FROM source WHERE id >= $first AND id < $next_id;";
}

sub create_items
{
	my ($rows, $options) = @_;

	$next_id = 1;
	query(
		$node, qq{
		SET client_min_messages = warning;
		DROP TABLE IF EXISTS items;
		CREATE TABLE items (id int, v vector(16), tag varchar(5));
		@{[ load($rows) ]}
		CREATE INDEX items_v ON items USING flash_hnsw (v, tag) WITH (@{[ $options // 'retrain = off' ]})});
}

# How many of the last hundred rows a short walk does not find.
my $MISSED = q{
	SELECT count(*) FROM (SELECT * FROM items ORDER BY id DESC LIMIT 100) AS last
	WHERE id <> (SELECT id FROM items ORDER BY v <-> last.v LIMIT 1)};

sub is_linked
{
	my ($name, $rows) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(query($node, "SELECT heap_rows, unreachable FROM flash_hnsw_check('items_v'); $MISSED"),
		"$rows|0\n0", $name);
}

sub records_per_row
{
	my ($sql, $rows) = @_;
	my $start = $node->lsn('insert');

	query($node, $sql);
	my $end = query($node, q{SELECT pg_logical_emit_message(true, '', '')});
	my ($stats) =
	  run_command([ qw(pg_waldump --stats), "--start=$start", "--end=$end", '--path=' . $node->data_dir ]);
	my ($records) = $stats =~ /^Generic +(\d+)/m or die $stats;

	return $records / $rows;
}

for my $options ('layout = fast', 'layout = compact', 'coding = offset', 'graph = nsg')
{
	create_items(4000, "$options, retrain = off");

	# Three records store a row. Linked singly, it would take a dozen more.
	cmp_ok(records_per_row("SET maintenance_work_mem = '1MB';" . load(1500), 1500), '<', 6.5,
		"$options: a batch changes a page once for many rows");
	is_linked("$options: its rows are found", 5500);
}

create_items(1200);
query($node, load(6000));
cmp_ok(recall($node, 'items'), '>=', baseline_recall($node, 'items') - 0.02, 'a load of five times the rows');

my %far = (queries => 'SELECT near_topic(-i, 16, 77) FROM generate_series(1, 100) i');

query(
	$node, q{
	SET maintenance_work_mem = '1MB';
	INSERT INTO items SELECT -i, near_topic(i, 16, 77) FROM generate_series(1, 3000) i});
cmp_ok(recall($node, 'items', %far), '>=', 0.95, 'a load of a new topic, in many batches');

create_items(2000);
is(query($node, 'BEGIN;' . load(300) . "$MISSED; COMMIT"), 0, 'a transaction finds its own rows');

my $parallel = query($node, 'SHOW server_version_num') >= 160000 ? 'debug_parallel_query' : 'force_parallel_mode';

is( query(
		$node, 'BEGIN;' . load(300) . qq{
		SELECT v AS q FROM source WHERE id = $next_id - 1 \\gset
		SET $parallel = on;
		SELECT id FROM items ORDER BY v <-> :'q' LIMIT 1; COMMIT}),
	$next_id - 1,
	'and so does its parallel worker');
query($node, 'BEGIN;' . load(300) . q{PREPARE TRANSACTION 'load'});
$node->stop('immediate');
$node->start;
query($node, q{COMMIT PREPARED 'load'});
is_linked('a prepared transaction, across a crash', 2900);

query($node, q{CREATE TABLESPACE elsewhere LOCATION ''});
for my $command (
	'SAVEPOINT s; TRUNCATE items; INSERT INTO items SELECT * FROM source LIMIT 1500; ROLLBACK TO s',
	'SAVEPOINT s; DROP INDEX items_v; ROLLBACK TO s',
	'ALTER INDEX items_v SET TABLESPACE elsewhere',
	'ALTER TABLE items ALTER tag TYPE varchar(9)',
	'REINDEX INDEX items_v')
{
	query($node, 'BEGIN;' . load(200) . "$command;" . load(100) . 'COMMIT');
	is_linked("a load around: $command", $next_id - 1);
}
for my $command (
	'ALTER INDEX items_v SET TABLESPACE pg_default',
	'ALTER TABLE items ALTER tag TYPE varchar(12)',
	q{LOAD 'flash_am'; DO 'BEGIN ALTER TABLE items ALTER tag TYPE varchar(15); END'})
{
	query(
		$node, qq{
		CREATE FUNCTION add_rows() RETURNS event_trigger LANGUAGE plpgsql AS \$\$ BEGIN @{[ load(200) ]} END \$\$;
		CREATE EVENT TRIGGER add_rows ON ddl_command_start WHEN TAG IN ('ALTER INDEX', 'ALTER TABLE')
			EXECUTE FUNCTION add_rows();
		$command;
		DROP FUNCTION add_rows CASCADE});
	is_linked("a load by the event trigger of: $command", $next_id - 1);
}
is(error_of($node, 'BEGIN;' . load(200) . 'DROP TABLE items; COMMIT'), '', 'a load into a table that is then dropped');

# The scan that links the load is cancelled, later each time, until it gets through.
create_items(2000);
my $scan = q{SELECT FROM items ORDER BY v <-> embedding(1, 16) LIMIT 1};
my $messages = '';

$node->psql(
	'postgres',
	"BEGIN; @{[ load(3000) ]} SAVEPOINT s;"
	  . join('', map { "SET statement_timeout = $_; $scan; ROLLBACK TO s;" } 10, 20, 40)
	  . 'COMMIT',
	on_error_stop => 0,
	stderr => \$messages);
like($messages, qr/statement timeout/, 'a batch is cancelled');
is_linked('and is finished by the commit', 5000);

# The first loader's rows are rolled back, freed, and their slots given to the second.
my ($first, $second) = map { $node->background_psql('postgres') } 1, 2;

create_items(2000);
$first->query_safe('BEGIN;' . load(100) . 'SAVEPOINT s;' . load(500) . 'ROLLBACK TO s');
query($node, 'VACUUM items');
cmp_ok(stat_of($node, 'items_v', 'free_slots'), '>=', 500, 'VACUUM frees the slots of a load that is still open');
$second->query_safe('BEGIN;' . load(600));
like(error_of($node, 'SET lock_timeout = 10; ALTER INDEX items_v SET TABLESPACE elsewhere'),
	qr/lock timeout/, 'a load keeps its lock on the index, so that its commit need not wait');
$first->query_safe('COMMIT');
cmp_ok(query($node, q{SELECT nodes - heap_rows FROM flash_hnsw_check('items_v')}), '>=', 600, 'another load has them');
cmp_ok(query($node, q{SELECT unreachable FROM flash_hnsw_check('items_v')}), '>=', 500, 'and the first leaves its rows alone');
$second->query_safe('COMMIT');
is_linked('both end', 2700);

# Twins in early slots are linked after a repair has copied those, and before it comes to their head.
sub copies
{
	my ($from, $to) = @_;

	return "INSERT INTO items SELECT -i, embedding(-1, 16), i FROM generate_series($from, $to) i;";
}

create_items(3000);
query($node, copies(1, 20) . 'DELETE FROM items WHERE id > 1500; VACUUM items');
query($node, 'DELETE FROM items WHERE id BETWEEN 1 AND 200 OR id BETWEEN -15 AND -10');
$first->query_safe('BEGIN;' . load(64) . copies(21, 30));
$second->query_until(
	qr/started/, q{
	SET vacuum_cost_delay = 10; SET vacuum_cost_limit = 1; SET vacuum_cost_page_dirty = 0;
	\echo started
	VACUUM items;
	});
$node->poll_query_until('postgres',
	'SELECT max(size) > 64000 OR (SELECT free_slots > 1600 FROM flash_hnsw_stats($$items_v$$)) FROM pg_ls_tmpdir()')
  or die 'no repair';
$first->query_safe('COMMIT');
$second->query_safe('SELECT');
is_linked('a load adds twins to a chain with dead ones, during a repair', 1388);

create_items(1100, 'retrain = on');
$first->query_safe('BEGIN;' . load(300));
query($node, load(4000));
is(stat_of($node, 'items_v', 'generation, trained_rows'), '3|5400', 'a load that outgrows the model trains instead');
$first->query_safe(load(300) . 'COMMIT');
is_linked('and a load that spans the training loses nothing', 5700);
$_->quit for $first, $second;

create_items(1100, 'retrain = on');
like(
	error_of($node, 'SET temp_file_limit = 0; BEGIN;' . load(4000) . 'COMMIT'),
	qr/WARNING:  training of index "items_v" is put off/,
	'a training fails at the commit of a block');
is_linked('which links its rows instead', 5100);

create_items(1000, 'retrain = on');
is( error_of(
		$node, qq{
		CREATE TABLE orders ();
		CREATE FUNCTION fulfil() RETURNS trigger LANGUAGE plpgsql AS \$\$ BEGIN @{[ load(300) ]} RETURN NULL; END \$\$;
		CREATE CONSTRAINT TRIGGER fulfil AFTER INSERT ON orders INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fulfil();
		SET temp_file_limit = 0; LOAD 'flash_am';
		BEGIN; INSERT INTO orders DEFAULT VALUES; COMMIT}),
	'',
	'a deferred trigger starts no training, which could not be rolled back');
create_items(1000, 'retrain = on');
query($node, "CREATE OR REPLACE FUNCTION fulfil() RETURNS trigger LANGUAGE plpgsql AS \$\$ BEGIN @{[ load(300) ]} RETURN NULL; END \$\$");
is(error_of($node, 'SET temp_file_limit = 0; BEGIN; INSERT INTO orders DEFAULT VALUES; COMMIT'),
	'', 'nor does one that loads the library');

# A subscriber must not fall silent for long. Storing a row takes a dozen reads, and linking it a hundred.
my $publisher = start_node('publisher', conf => 'fsync = off', allows_streaming => 'logical');

create_items(2000);
query($publisher, 'CREATE TABLE items (id int, v vector(16)); CREATE PUBLICATION everything FOR ALL TABLES');
query(
	$node, qq{
	CREATE TABLE seen (reads bigint);
	CREATE FUNCTION note_reads() RETURNS trigger LANGUAGE plpgsql SET search_path = public AS
		'BEGIN INSERT INTO seen VALUES (pg_stat_get_xact_blocks_fetched(''items_v''::regclass)); RETURN NULL; END';
	CREATE TRIGGER note_reads AFTER INSERT ON items FOR EACH ROW WHEN (new.id = 13000) EXECUTE FUNCTION note_reads();
	ALTER TABLE items ENABLE REPLICA TRIGGER note_reads;
	CREATE SUBSCRIPTION everything CONNECTION \$\$@{[ $publisher->connstr('postgres') ]}\$\$ PUBLICATION everything
		WITH (copy_data = off)});
query($publisher, 'INSERT INTO items SELECT id, embedding(id, 16) FROM generate_series(2001, 13000) id');
$node->poll_query_until('postgres', 'SELECT count(*) = 1 FROM seen') or die 'not replicated';
cmp_ok(query($node, 'SELECT reads / 11000 FROM seen'), '>', 40, 'replication links a large transaction as it goes');
is_linked('and the rest at its end', 13000);

done_testing();
