# Copies of one vector hang off a single node, and NULLs and zero vectors lie in lists apart.
# Both must survive the removal of any of them, and give their space back.
use strict;
use warnings;

use FlashLive;
use FlashTest;
use Test::More;

my $node = start_live_node('twins');
my $TWIN = 'plain_vector(-1)';
my $ZERO = 'array_fill(0, ARRAY[16])::vector';

sub add
{
	my ($value, $count) = @_;

	query($node, "INSERT INTO items (v) SELECT $value FROM generate_series(1, $count)");
}

sub remove
{
	my ($condition) = @_;

	query($node, "DELETE FROM items WHERE $condition; VACUUM (INDEX_CLEANUP on) items");
}

sub twins_come_first
{
	my ($count, $name) = @_;

	is( query(
			$node, qq{
			SELECT count(*) FROM items WHERE v = $TWIN
				AND id = ANY (scanned_ids('items', $TWIN, $count))}),
		$count,
		"$name: the copies come first");
	is_sound($node, "$name: the index is sound");
}

sub census
{
	return query($node, q{SELECT nodes, unreachable FROM flash_hnsw_check('items_v')});
}

for my $graph (@GRAPHS)
{
	create_items($node, 2000, graph_options($graph));
	my $before = census();

	add($TWIN, 300);
	twins_come_first(300, "$graph, inserted");
	remove('id = 2001');
	twins_come_first(299, "$graph, without the first");
	add($TWIN, 100);
	remove('id > 2000 AND id % 2 = 0');
	twins_come_first(199, "$graph, without every other");
	remove('id > 2000 AND id <> 2151');
	twins_come_first(1, "$graph, without all but one");

	# Enough other rows go with the last to pay for a repair.
	add('plain_vector(-1 - generate_series)', 200);
	remove('id > 2000');
	is(census(), $before, "$graph: with the last copy, their node goes too");
	add($TWIN, 50);
	twins_come_first(50, "$graph, inserted again");
}

create_items($node, 0);
add($TWIN, 2000);
is(stat_of($node, 'items_v', 'untrained_rows'), 0, 'an index of equal rows trains itself');
remove('id % 3 = 1');
query($node, insert_rows(500));
twins_come_first(1333, 'equal rows among others');

# A list page holds about a thousand rows.
for my $rows (100, 2000)
{
	my @sizes;

	create_items($node, $rows);
	for my $round (1 .. 4)
	{
		add($_, 1500) for 'NULL', $ZERO;
		remove("id > $rows AND id % 3 = 0");
		add('NULL', 1000);
		is_sound($node, "$rows rows, round $round: NULLs and zero vectors are found");
		remove("id > $rows");
		push @sizes, query($node, q{SELECT pg_relation_size('items_v')});
	}
	is($sizes[-1], $sizes[0], "$rows rows: their pages are reused");
}

query(
	$node, q{
	UPDATE items SET v = CASE WHEN v IS NULL THEN plain_vector(id) END WHERE id % 25 = 0;
	VACUUM items});
is_sound($node, 'rows move between the graph and the lists');
is( query(
		$node, qq{
		SELECT array_agg(kind ORDER BY place) = array_agg(kind ORDER BY kind)
		FROM unnest(scanned_ids('items', $TWIN)) WITH ORDINALITY AS scanned (id, place)
			JOIN items USING (id),
			LATERAL (SELECT CASE WHEN v IS NULL THEN 3 WHEN v = $ZERO THEN 2 ELSE 1 END) k (kind)}),
	't',
	'zero vectors follow the other rows, and NULLs follow them');

done_testing();
