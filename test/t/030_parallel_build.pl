# When a build uses workers, that it starts no thread, and CONCURRENTLY among writes.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('parallel',
	conf => "max_parallel_maintenance_workers = 2\nmax_worker_processes = 40\nmax_parallel_workers = 32");

# Create items_v after the settings, and return the number of workers that took part.
sub workers_of_build
{
	my ($settings, $definition) = @_;
	my $log = error_of(
		$node, qq{
		DROP INDEX IF EXISTS items_v; $settings; SET client_min_messages = debug1;
		CREATE INDEX items_v ON items USING flash_hnsw } . ($definition // '(v)'));

	return $log !~ /ERROR/ && $log =~ /building with (\d+) parallel workers/ ? $1 : $log;
}

query(
	$node, q{
	CREATE UNLOGGED TABLE items (id int, v vector(520));
	ALTER TABLE items ALTER v SET STORAGE external;
	INSERT INTO items SELECT id, embedding(id, 20) || filled(1, 500) FROM generate_series(1, 9000) id});
cmp_ok(query($node, q{SELECT pg_relation_size('items')}), '<', 1_000_000, 'TOAST leaves a tiny heap');
is(workers_of_build(''), 1, 'a worker starts all the same');
checks_clean($node, 'items_v');

# Values in TOAST that are out of order, among dead ones and those of another column, or compressed.
query(
	$node, q{
	DELETE FROM items WHERE id > 2000 OR id % 7 = 0;
	ALTER TABLE items ADD other vector;
	ALTER TABLE items ALTER other SET STORAGE external;
	UPDATE items SET v = v + filled(0, 520), other = v + v WHERE id < 500;
	UPDATE items SET v = v + filled(0, 520) WHERE id % 5 = 0;
	UPDATE items SET id = id WHERE id % 11 = 0;
	ALTER TABLE items ALTER v SET STORAGE extended;
	UPDATE items SET v = v + filled(0, 520) WHERE id % 13 = 0});

sub answers_of_build
{
	my ($column) = @_;

	workers_of_build('', "($column)");
	return query(
		$node, qq{
		$FORCE_INDEX SET flash_hnsw.ef_search = 1;
		SELECT ARRAY(SELECT id FROM items ORDER BY $column <-> (SELECT embedding(-i, 20) || filled(1, 500)) LIMIT 10)
		FROM generate_series(1, 20) i});
}

is(answers_of_build('v'), answers_of_build('(subvector(v, 1, 520)::vector(520))'), 'a build reads from TOAST what the server does');

query(
	$node, q{
	DROP TABLE items;
	CREATE TABLE items AS
		SELECT id, CASE WHEN id % 50 > 0 THEN embedding(id, 16) END AS v FROM generate_series(1, 13000) id;
	CREATE FUNCTION unsafe(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN v; END'});
my $baseline = baseline_recall($node, 'items');

is(workers_of_build('SET max_parallel_maintenance_workers = 0'), 0, 'none when they are forbidden');
is(workers_of_build('SET max_parallel_workers = 0'), 0, 'none when none can be had');
checks_clean($node, 'items_v', 'the leader then does all the work');
is(workers_of_build('', '(unsafe(v))'), 0, 'none for an expression that is parallel unsafe');
is(workers_of_build('ALTER TABLE items SET (parallel_workers = 0)'), 0, "none by the table's option");
is(workers_of_build('ALTER TABLE items RESET (parallel_workers)'), 2, 'else as many as allowed');
cmp_ok(recall($node, 'items'), '>=', $baseline - 0.02, 'a parallel build has the recall of a serial one');
is(stat_of($node, 'items_v', 'rows, keyless_rows'), '13000|260', 'and all the rows');
checks_clean($node, 'items_v');

# More workers than cores, so that each is often stopped in the middle of linking a node.
my $fixed_width = 'SET flash_hnsw.ef_search = 10;';
my $recall_of_few = recall($node, 'items', set => $fixed_width, reuse_truth => 1);

for my $workers (8, 32)
{
	my $settings = qq{
		ALTER TABLE items SET (parallel_workers = $workers);
		SET max_parallel_maintenance_workers = $workers;
		SET maintenance_work_mem = '256MB'};

	is(workers_of_build($settings), $workers, "$workers workers take part");
	is(stat_of($node, 'items_v', 'rows, keyless_rows'), '13000|260', 'they index all the rows');
	cmp_ok(query($node, q{SELECT unreachable FROM flash_hnsw_check('items_v')}),
		'<=', 13, 'and leave at most one node in 1,000 unreachable');
	cmp_ok(
		recall($node, 'items', set => $fixed_width, reuse_truth => 1),
		'>=',
		$recall_of_few - 0.02,
		'their graph is as good as that of two workers');
}
query($node, 'ALTER TABLE items RESET (parallel_workers)');

like(
	error_of(
		$node, q{
		SET max_parallel_maintenance_workers = 2;
		CREATE INDEX ON items USING flash_hnsw ((CASE WHEN id = 9001 THEN v || v ELSE v END))}),
	qr/ERROR:  expected \d+ dimensions/,
	"one participant's error ends the build");

SKIP:
{
	skip 'this system has no /proc', 1 unless -d "/proc/$$/task";
	my $session = $node->background_psql('postgres');
	my $pid = $session->query_safe('REINDEX INDEX items_v; SELECT pg_backend_pid()');

	is(scalar(() = glob "/proc/$pid/task/*"), 1, 'a backend that has trained has one thread');
	$session->quit;
}

# The writer goes on until the index is valid.
query(
	$node, q{
	DROP INDEX items_v;
	CREATE INDEX ON items (id);
	CREATE PROCEDURE write_until_valid() LANGUAGE plpgsql AS $$
	DECLARE
		step int := 0;
	BEGIN
		WHILE NOT EXISTS (SELECT FROM pg_index WHERE indexrelid = to_regclass('items_v') AND indisvalid) LOOP
			step := step + 1;
			INSERT INTO items VALUES (-step, embedding(20000 + step, 16));
			UPDATE items SET v = embedding(40000 + step, 16) WHERE id = 2 * step;
			DELETE FROM items WHERE id = 2 * step + 1;
			COMMIT;
			PERFORM pg_sleep(0.001);
		END LOOP;
	END $$});
my $writer = $node->background_psql('postgres');

$writer->query_until(qr/started/, "\\echo started\nCALL write_until_valid();\n");
$node->poll_query_until('postgres', 'SELECT min(id) < 0 FROM items') or die 'the writer did not start';
query($node, 'CREATE INDEX CONCURRENTLY items_v ON items USING flash_hnsw (v)');
$writer->query_safe('SELECT 1');
$writer->quit;

my $ids = q{SELECT count(*), md5(string_agg(id::text, ',' ORDER BY id)) FROM};
my $scan = 'SELECT id FROM items ORDER BY v <-> embedding(0, 16)';

uses_index($node, $scan, 'an index built concurrently is valid', $FORCE_INDEX);
is(query($node, "$FORCE_INDEX $ids ($scan) scan"), query($node, "$ids items"), 'and has each row once');
checks_clean($node, 'items_v');

done_testing();
