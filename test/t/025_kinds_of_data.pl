# An index finds out what kind of data it has, when it is built, as it grows and when the data moves,
# and answers with little work.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $node = start_node('kinds');
my $rows = 6000;

sub queries_for
{
	my ($vector) = @_;

	return (queries => "SELECT $vector FROM (SELECT 97 * n + 0.5 AS place, $rows + n AS id
		FROM generate_series(1, 60) n) seeds");
}

sub rows_of
{
	my ($vector, $count) = @_;

	return "SELECT id, $vector AS v FROM generate_series(1, @{[ $count // $rows ]}) id,
		LATERAL (SELECT id AS place) p";
}

sub create_items
{
	my ($vector, $class, $history) = @_;
	my @steps = (
		'INSERT INTO items ' . rows_of($vector),
		"CREATE INDEX items_v ON items USING flash_hnsw (v vector_${class}_ops)");

	query(
		$node, join ';',
		'SET client_min_messages = warning; DROP TABLE IF EXISTS items',
		'CREATE UNLOGGED TABLE items (id int, v vector)',
		$history eq 'built' ? @steps : (reverse(@steps), 'VACUUM items'));
}

my $lopsided =
  'filled(1, 64) + near_topic(id, 64, id % 200, 1.2) * filled(0.3 * exp(hashint8(id) / 2 ^ 31), 64)';
my $cities = 'noise(-1 - id % 3, 2, 90) + noise(id, 2, 0.1)';
my $timeline = 'filled(place * 0.05, 1) || noise(id, 15, 1.5)';
my $unscaled = q{noise(id, 8) * '[1e4, 1e3, 100, 10, 1, 0.1, 0.01, 0.001]'};

# The name, a row's vector, the coding that it calls for, the share of the index that a query may
# read, and the classes.
for my $kind (
	[ 'even rows', 'embedding(id, 32)', 'plain', 0.06, qw(l2) ],
	[ 'lopsided rows', $lopsided, 'direction', 0.12, qw(l2 cosine ip) ],
	[ 'cities', $cities, 'offset', 0.04, qw(l2) ],
	[ 'tight clusters', 'near_topic(id, 24, id % 4, 0.003)', 'offset', 0.06, qw(l2 cosine) ],
	[ 'unscaled features', $unscaled, 'offset', 0.04, qw(l2) ],
	[ 'a coordinate that grows', $timeline, 'offset', 0.04, qw(l2) ])
{
	my ($name, $vector, $coding, $work, @classes) = @$kind;

	for my $case ([ $classes[0], 'grown' ], map { [ $_, 'built' ] } @classes)
	{
		my ($class, $history) = @$case;

		create_items($vector, $class, $history);
		is(stat_of($node, 'items_v', 'coding, reindex_due'), "$coding|f", "$name, $class, $history: coding");
		cmp_ok(recall($node, 'items', queries_for($vector), class => $class, work => $work),
			'>=', 0.95, "$name, $class, $history: recall");
		cmp_ok(query($node, q{SELECT unreachable FROM flash_hnsw_check('items_v')}),
			'<=', $rows / 1000, "$name, $class, $history: unreachable nodes");
	}
}

# Most of so many crowds have no node on the top layer, and are found only by the long edges below it.
# One process builds the same graph each time.
for my $dimensions (2, 3)
{
	my $towns = "noise(-1 - id % 120, $dimensions, 90) + noise(id, $dimensions, 0.1)";

	query(
		$node, qq{
		DROP TABLE items;
		CREATE UNLOGGED TABLE items AS @{[ rows_of($towns, 30_000) ]};
		SET max_parallel_maintenance_workers = 0;
		CREATE INDEX items_v ON items USING flash_hnsw (v vector_l2_ops) WITH (coding = 'offset')});
	cmp_ok(stat_of($node, 'items_v', 'ef_search'), '<=', 32, "towns in $dimensions dimensions: a narrow search does");
	cmp_ok(recall($node, 'items', queries_for($towns), work => 0.01), '>=', 0.95, 'and finds their rows');
}

my $start = 'embedding(id, 16) * filled(50, 16) + filled(200, 16)';
my %moves = (
	shrunk => "($start) * filled(1e-4, 16)",
	stretched => "($start) * filled(1e4, 16)",
	shifted => "$start + filled(1e4, 16)",
	normalised => "l2_normalize($start)",
	replaced => 'noise(id, 4, 30) || filled(0, 12)');

for my $move (sort keys %moves)
{
	my $vector = $moves{$move};

	create_items($start, 'l2', 'built');
	is(error_of($node, "UPDATE items SET v = $vector; VACUUM items"), '', "$move: VACUUM is quiet");
	is(stat_of($node, 'items_v', 'generation > 2, drift < 1.1, reindex_due'),
		't|t|f', "$move: the index has trained again");
	cmp_ok(recall($node, 'items', queries_for($vector), work => 0.06), '>=', 0.95, "$move: recall");
	checks_clean($node, 'items_v', "$move: no row is lost");
}

# An index that may not train says so, as does one that is too large to.
for my $move (qw(shrunk shifted))
{
	create_items($start, 'l2', 'built');
	like(
		error_of(
			$node, qq{
			ALTER INDEX items_v SET (retrain = off);
			UPDATE items SET v = $moves{$move};
			VACUUM items}),
		qr/WARNING: .*"items_v".*REINDEX/s,
		"$move, without training: VACUUM warns");
	is(stat_of($node, 'items_v', 'reindex_due'), 't', "$move, without training: so do the statistics");
}

# The bound on a sketch's error is strict, so it holds for every query, even one among the rows.
for my $vector ($lopsided, $cities, $unscaled, 'embedding(id, 200)')
{
	for my $class (sort keys %OPERATORS)
	{
		my $distance = "v $OPERATORS{$class} q";

		is( query(
				$node, qq{
				DROP TABLE items;
				CREATE UNLOGGED TABLE items AS @{[ rows_of($vector, 1000) ]};
				CREATE INDEX ON items USING flash_hnsw (v vector_${class}_ops);
				SET enable_seqscan = off;
				SELECT count(*) FROM (SELECT v AS q FROM items WHERE id % 100 = 0) queries
				WHERE ARRAY(SELECT $distance FROM items ORDER BY 1 LIMIT 10)
					= ARRAY(SELECT ($distance) + 0 FROM items ORDER BY 1 LIMIT 10)}),
			10,
			"a small index is exact by $class: $vector");
	}
}

for my $class (qw(l2 cosine ip))
{
	my $fetched = query(
		$node, qq{
		$FORCE_INDEX BEGIN;
		CREATE INDEX ON items USING flash_hnsw (v vector_${class}_ops);
		SELECT pg_stat_get_xact_tuples_fetched('items'::regclass) + sum(pg_stat_get_xact_tuples_fetched(indexrelid))
			AS before FROM pg_index WHERE indrelid = 'items'::regclass \\gset
		SELECT FROM items ORDER BY v $OPERATORS{$class} embedding(5000, 200) LIMIT 10;
		SELECT pg_stat_get_xact_tuples_fetched('items'::regclass) + sum(pg_stat_get_xact_tuples_fetched(indexrelid))
			- :before FROM pg_index WHERE indrelid = 'items'::regclass});

	ok($fetched >= 10 && $fetched <= 40, "a small index fetches few rows by $class") or diag $fetched;
}

done_testing();
