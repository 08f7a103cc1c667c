# A build writes its pages past shared buffers. They still survive a crash, among checkpoints and
# without WAL, and have their checksums.
use strict;
use warnings;

use FlashTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('durability', conf => 'max_parallel_maintenance_workers = 1', extra => ['--data-checksums']);
my $create = 'CREATE INDEX items_v ON items USING flash_hnsw (v)';

sub answers
{
	return query(
		$node, qq{
		$FORCE_INDEX
		SELECT ARRAY(SELECT id FROM items ORDER BY v <-> (SELECT embedding(-i, 32)) LIMIT 10)
		FROM generate_series(1, 20) i});
}

sub survives_crash
{
	my ($name, $while_down) = @_;
	my $answers = answers();

	$node->stop('immediate');
	$while_down->() if $while_down;
	$node->start;
	is(answers(), $answers, "$name: the same answers");
	checks_clean($node, 'items_v', "$name: the index is sound");
	query($node, 'DROP INDEX items_v');
}

query($node, 'CREATE TABLE items AS SELECT id, embedding(id, 32) AS v FROM generate_series(1, 12000) id');
query($node, $create);
survives_crash('with wal_level = minimal');

$node->append_conf('postgresql.conf', 'wal_level = replica');
$node->restart;
query($node, "CHECKPOINT; $create");
my $file = $node->data_dir . '/' . query($node, q{SELECT pg_relation_filepath('items_v')});

survives_crash('with the whole file lost', sub { truncate $file, 0 or die "could not truncate $file: $!" });

my $checkpointer = $node->background_psql('postgres');

$checkpointer->query_until(
	qr/started/, q{\echo started
	DO $$ BEGIN WHILE NOT EXISTS (SELECT FROM pg_class WHERE relname = 'items_v') LOOP CHECKPOINT; END LOOP; END $$;
	});
query($node, $create);
$checkpointer->query_safe('SELECT 1');
$checkpointer->quit;
survives_crash('among checkpoints');

# Each call is a transaction of its own, as the build waits for older ones.
my $warmer = $node->background_psql('postgres');

query($node, 'CREATE EXTENSION pg_prewarm');
$warmer->query_until(
	qr/started/, q{\echo started
	DO $$ BEGIN
		WHILE NOT EXISTS (SELECT FROM pg_index WHERE indrelid = 'items'::regclass AND indisready) LOOP
			PERFORM pg_prewarm(indexrelid) FROM pg_index WHERE indrelid = 'items'::regclass;
			COMMIT;
			PERFORM pg_sleep(0.005);
		END LOOP;
	END $$;
	});
query($node, $create =~ s/INDEX/INDEX CONCURRENTLY/r);
$warmer->quit;
checks_clean($node, 'items_v', 'blocks that were read before they were written are not left stale');
$node->stop;
command_ok([ 'pg_checksums', '--check', '-D', $node->data_dir ], 'every page has its checksum');

done_testing();
