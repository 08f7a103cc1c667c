# Groups, ranks, joined vectors and rounded distances under rewrite_order. See OrderCases.
use strict;
use warnings;

use FlashTest;
use List::Util qw(all min uniq);
use OrderCases;
use Test::More;

my $node = start_order_node();

# A group may miss its best row, unless the LIMIT has room for every group.
sub least_of_groups
{
	my ($rows, $case) = @_;
	my %least = map { $_->[1] => $_->[0] } @{ $case->{passing} };

	return if $case->{limit} < @{ $case->{passing} };
	return (all { $least{ $_->[1] } == $_->[0] } @$rows) ? () : 'not the best of a group';
}

sub whole_groups
{
	my ($rows) = @_;

	return (all { $_ eq '{3,2,1}' } column($rows, 2)) ? () : 'a part of a group';
}

sub numbers_follow
{
	my ($rows, $case) = @_;

	return (all { $rows->[$_][2] == $case->{offset} + $_ + 1 } 0 .. $#$rows) ? () : 'a wrong number';
}

sub up_to_dense_rank
{
	my ($rows, $case) = @_;
	my @distances = uniq(column($rows, 0));
	my $wanted = min(scalar uniq(column($case->{passing}, 0)), $case->{offset} + $case->{limit});

	return @distances == $wanted && (!@$rows || $rows->[-1][2] == $wanted) ? () : 'the wrong ranks';
}

sub by_third_column
{
	my ($rows) = @_;

	return ties_by_id([ map { [ $_->[2], $_->[1] ] } @$rows ]), in_order(parse_rows(join "\n", map { "$_->[2]|" } @$rows));
}

# A scan may end at a threshold before it has found all the rows within it.
sub at_most_enough
{
	my ($rows, $case) = @_;

	return @$rows <= wanted_of(scalar @{ $case->{passing} }, $case) ? () : 'too many rows';
}

sub one_row_if_any
{
	my ($rows, $case) = @_;

	return @$rows == min(1, scalar @{ $case->{passing} }) ? () : 'the wrong number of rows';
}

my @SHAPES = (
	{
		name => 'the best of each group',
		sql => 'SELECT min(D), id / 4 ROWS GROUP BY 2 ORDER BY 1, 2 PAGE',
		groups => 4,
		also => \&least_of_groups,
		pages => 'all'
	},
	{
		name => 'large groups with a tie-break, for a joined vector',
		sql => 'SELECT min(JOINED_D), id / 50 JOINED_ROWS GROUP BY 2 ORDER BY 1, 2 PAGE',
		groups => 50,
		also => \&ties_by_id
	},
	{
		name => 'DISTINCT ON a group, and then a join',
		sql => 'SELECT d, g FROM (SELECT DISTINCT ON (2) D AS d, id / 4 AS g ROWS ORDER BY 2, 1, id) s
			JOIN generate_series(0, 750, 3) kept ON kept = g ORDER BY d, g PAGE',
		groups => 4,
		keeps => sub { int($_[0][1] / 4) % 3 == 0 },
		pages => 'all'
	},
	{
		name => 'the first of each partition',
		sql => 'SELECT * FROM (SELECT D AS d, id / 4, row_number() OVER (PARTITION BY id / 4 ORDER BY D) AS n ROWS) s
			WHERE n = 1 ORDER BY d PAGE',
		groups => 4,
		also => \&least_of_groups
	},
	{
		name => 'ranks of groups',
		sql => 'SELECT min(D), id / 4, rank() OVER (ORDER BY min(D)) ROWS GROUP BY 2 ORDER BY 3 PAGE',
		groups => 4,
		also => \&ranks_follow
	},
	{
		name => 'groups of a row and its labels, with HAVING',
		sql => 'SELECT D, id, array_agg(label ORDER BY label DESC) FROM (SELECT id, v ROWS) s, generate_series(1, 3) label
			GROUP BY 2, 1 HAVING min(id) % 3 = 0 ORDER BY 1, 2 PAGE',
		keeps => sub { $_[0][1] % 3 == 0 },
		also => \&whole_groups,
		pages => 'all'
	},
	{ name => 'min()', sql => 'SELECT min(D), 0 ROWS HAVING min(D) IS NOT NULL', groups => 5000, keeps => sub { $_[0][0] < 2e9 }, size => \&one_row_if_any },
	{ name => 'an order by rank', sql => 'SELECT D, id, rank() OVER (ORDER BY D) ROWS ORDER BY 3 PAGE', also => \&ranks_follow },
	{
		name => 'a cut by number',
		sql => 'SELECT * FROM (SELECT D, id, row_number() OVER (ORDER BY D, id) AS n ROWS) s WHERE n BETWEEN FIRST_ROW AND LAST_ROW',
		also => \&numbers_follow
	},
	{
		name => 'a cut by dense rank',
		sql => 'SELECT * FROM (SELECT D, id, dense_rank() OVER (ORDER BY D) AS n ROWS) s WHERE LAST_ROW >= n',
		size => \&up_to_dense_rank
	},
	{ name => 'a joined vector', sql => 'SELECT JOINED_D, id JOINED_ROWS ORDER BY 1, 2 PAGE', pages => 'all' },
	{
		name => 'a rounded order',
		sql => 'SELECT D, id, round((2 * (D) + 1)::numeric, 1) ROWS ORDER BY 3, 2 PAGE',
		order => \&by_third_column
	},
	{
		name => 'a rounded threshold, in another order',
		sql => q{SELECT D, id, -id ROWS AND round((D)::numeric, 1) < CASE WHEN $$D$$ ~ '=' THEN 0.6 ELSE 3 END ORDER BY 3 PAGE},
		keeps => sub { $_[0][0] < ($_[1]{distance} =~ /=/ ? 0.55 : 2.95) },
		order => \&by_third_column,
		size => \&at_most_enough
	});

# None of them is served when the custom scan is off, or under a volatile policy.
try_shapes(shapes => \@SHAPES, cases => 40, rounds => 10, through_index => 0.5);

# NULL and NaN lead a descending order, which only a scan of all rows can give; so these are exact.
for my $template (
	'SELECT max(1 - (D)), id / 4 ROWS GROUP BY 2 ORDER BY 1 DESC, 2 PAGE',
	'SELECT * FROM (SELECT DISTINCT ON (2) 1 - (D) AS s, id / 40 ROWS ORDER BY 2, 1 DESC) s WHERE s > -9 ORDER BY 1 DESC, 2 PAGE',
	'SELECT 1 - min(D), id / 2 ROWS GROUP BY 2 ORDER BY 1 DESC, 2 PAGE',
	'SELECT * FROM (SELECT DISTINCT ON (2) 1 - (D) AS s, id / 4 ROWS ORDER BY 2, 1 DESC) s ORDER BY 1 DESC NULLS LAST, 2 PAGE')
{
	for my $operator ('<->', '<=>')
	{
		my $sql = sql_of($template, { from => 'items', where => 'true', distance => "v $operator noise(7, 24)", limit => 60 }, 0);

		uses_index($node, $sql, 'groups by similarity', $SETTINGS);
		is(query($node, "$SETTINGS $sql"), query($node, $sql), "$operator: NULL and NaN take their places among them");
	}
}

# Either side of a race may win, and a wide threshold leaves the answer to the exact one.
query($node, "CREATE INDEX ON $_ (tag)") for qw(items parts);
for my $table (qw(items parts))
{
	for my $page ('1 DESC, 2 LIMIT 20', '1, 2 LIMIT 5 OFFSET 500', '1, 2 LIMIT 0', '1, 2 LIMIT 5000')
	{
		my $sql = "SELECT tag, id FROM $table WHERE v <-> noise(7, 24) < 100 ORDER BY $page";

		like(query($node, "$SETTINGS EXPLAIN $sql"), qr/FlashRace/, "$table, $page: a threshold races the order");
		is(query($node, "$SETTINGS $sql"), query($node, $sql), 'and gives the rows');
	}
}

done_testing();
