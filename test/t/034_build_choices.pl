# What a build chooses by itself, the options that pin it, and that each choice gives a good graph.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('choices', conf => 'max_parallel_maintenance_workers = 1');

# Returns the messages.
sub build
{
	my ($options, $settings, $class) = @_;

	return error_of(
		$node, qq{
		SET client_min_messages = warning; DROP INDEX IF EXISTS items_v; RESET client_min_messages;
		@{[ $settings // '' ]};
		CREATE INDEX items_v ON items USING flash_hnsw (v vector_@{[ $class // 'l2' ]}_ops) WITH ($options)});
}

sub builder_of
{
	my ($options, $settings) = @_;

	return build($options, "$settings; SET client_min_messages = debug1") =~ /partitioning rows took/
	  ? 'partitions'
	  : 'insertion';
}

query($node, 'CREATE UNLOGGED TABLE items AS SELECT id, embedding(id, 32) AS v FROM generate_series(1, 9000) id');

is(builder_of('builder = partitions', 'SET flash_hnsw.simd = scalar'), 'partitions', 'partitions can be pinned');
is(builder_of('builder = insertion', ''), 'insertion', 'and so can insertion');
is(builder_of('builder = auto', 'SET flash_hnsw.simd = scalar'), 'insertion', 'slow products call for insertion');
is(builder_of('builder = auto', "SET flash_hnsw.simd = scalar; SET maintenance_work_mem = '1MB'"),
	'partitions', 'unless the graph does not fit');

for my $case (
	[ 'l2', 'coding = plain, layout = compact' ],
	[ 'cosine', 'coding = direction, layout = fast' ],
	[ 'ip', 'coding = direction, layout = compact' ],
	[ 'l1', 'coding = offset, layout = fast' ],
	[ 'l2', 'coding = plain, layout = fast, graph = nsg' ],
	[ 'cosine', 'coding = offset, layout = fast, graph = taumg' ])
{
	my ($class, $options) = @$case;

	is(build("builder = partitions, $options", "SET maintenance_work_mem = '10MB'", $class), '', "$class, $options");
	is(stat_of($node, 'items_v', 'coding, layout'), join('|', $options =~ /coding = (\w+), layout = (\w+)/), 'as asked');
	cmp_ok(recall($node, 'items', class => $class, reuse_truth => 1), '>=', 0.95, 'at good recall');
	checks_clean($node, 'items_v');
}

like(build('coding = offset, subspaces = 8'), qr/WARNING: .* cannot have coding "offset"/, 'a coding that is ruled out');
is(stat_of($node, 'items_v', 'coding'), 'plain', 'is chosen from the data');

query(
	$node, q{
	CREATE TABLE wide AS
	SELECT array(SELECT sin(i * j) FROM generate_series(1, 1024) AS j)::vector(1024) AS v
	FROM generate_series(1, 1100) AS i;
	CREATE INDEX wide_v ON wide USING flash_hnsw (v) WITH (subspaces = 1, pca_dims = 1024)});
is(stat_of($node, 'wide_v', 'subspaces, pca_dims'), '1|1024', 'the most lopsided shape of code is taken as asked');

build('layout = fast');
my $pages = query($node, q{SELECT pg_relation_size('items_v') / 8192});

for my $case ([ 3 * $pages, 'fast' ], [ $pages, 'compact' ])
{
	my ($cache, $layout) = @$case;

	build('m = 16', "SET effective_cache_size = $cache");
	is(stat_of($node, 'items_v', 'layout'), $layout, "the layout is $layout if @{[ $cache / $pages ]} such fit the cache");
}

# A share of the rows are in groups of 40 near copies.
for my $case ([ 50, 'plain', qr/\A\z/ ], [ 10, 'plain', qr/\A\z/ ], [ 1, 'offset', qr/NOTICE: .* has the fast layout/ ])
{
	my ($one_in, $coding, $notice) = @$case;

	query(
		$node, qq{
		DROP TABLE IF EXISTS texts;
		CREATE UNLOGGED TABLE texts AS
			SELECT id, CASE WHEN id / 40 % $one_in = 0 THEN near_topic(id, 48, 1000 + id / 40, 0.001)
				ELSE embedding(id, 48) END AS v
			FROM generate_series(0, 7999) id});
	for my $order (1 .. 4)
	{
		query(
			$node, qq{
			DROP TABLE items;
			CREATE UNLOGGED TABLE items AS SELECT * FROM texts ORDER BY hashint8extended(id, $order)});
		like(build('layout = compact'), $notice, "one row in $one_in has near copies, order $order: the notice");
		is(stat_of($node, 'items_v', 'coding'), $coding, 'and the coding');
	}
}

# The model lies in shared memory, in room that is set aside before it is trained.
for my $dimensions (1, 3, 24, 100, 300)
{
	query(
		$node, qq{
		DROP TABLE items;
		CREATE UNLOGGED TABLE items WITH (parallel_workers = 1) AS
			SELECT id, noise(id, $dimensions) AS v FROM generate_series(1, 1100) id});
	for my $coding (qw(plain direction offset))
	{
		is(build("coding = $coding"), '', "$coding codes of $dimensions dimensions can be pinned");
		is(stat_of($node, 'items_v', 'coding'), $coding, 'and are used');
		checks_clean($node, 'items_v');
	}
}

# Measuring recall is all that reads the index during a build.
sub buffers_of_build
{
	my ($vector) = @_;

	return query(
		$node, qq{
		SET max_parallel_maintenance_workers = 0;
		BEGIN;
		CREATE UNLOGGED TABLE trial AS SELECT ($vector)::vector(8) AS v FROM generate_series(1, 20000) id;
		CREATE INDEX trial_v ON trial USING flash_hnsw (v);
		SELECT pg_stat_get_xact_blocks_fetched('trial_v'::regclass);
		ROLLBACK});
}

cmp_ok(
	buffers_of_build('CASE WHEN id % 4 > 0 THEN filled(0.5, 8) ELSE noise(id, 8) END'),
	'<=',
	1.5 * buffers_of_build('noise(id, 8)'),
	'copies of one vector make a build no more work');

done_testing();
