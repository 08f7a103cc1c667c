# A build reserves its blocks file by file. An index of more than one file outlives a crash.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('files', conf => "shared_buffers = 256MB\nmax_wal_size = 4GB");

query(
	$node, q{
	CREATE TABLE items WITH (parallel_workers = 2) AS
	SELECT id, near_topic(id, 8, id % 200) AS v FROM generate_series(1, 140000) AS id});

for my $memory ('2GB', '64MB')
{
	# Long codes and many neighbours give each node a page.
	query(
		$node, qq{
		CHECKPOINT;
		SET maintenance_work_mem = '$memory';
		CREATE INDEX items_v ON items USING flash_hnsw (v) WITH (m = 32, subspaces = 160)});
	$node->stop('immediate');
	$node->start;

	ok(-s $node->data_dir . '/' . query($node, q{SELECT pg_relation_filepath('items_v')}) . '.1',
		"$memory: the index has a second file");
	checks_clean($node, 'items_v', "$memory: it is sound after recovery");
	is( query(
			$node, q{
			SET enable_seqscan = off;
			SELECT count(DISTINCT id)
			FROM (SELECT id FROM items ORDER BY v <-> near_topic(0, 8, 0)) AS scan}),
		140_000,
		"$memory: a scan returns every row");
	query($node, 'DROP INDEX items_v');
}

done_testing();
