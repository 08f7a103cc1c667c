# Orders by the distance itself, and the nodes that rely on them. See OrderCases.
use strict;
use warnings;

use FlashTest;
use List::Util qw(all uniq);
use OrderCases;
use Test::More;

my $node = start_order_node();

sub one_for_each_distance
{
	my ($rows, $case) = @_;

	return 'a distance twice' if uniq(column($rows, 0)) < @$rows;
	return @$rows == wanted_of(scalar uniq(column($case->{passing}, 0)), $case) ? () : 'the wrong number of distances';
}

# Copies of a vector in one index are found together, so there no tie may be missed.
sub all_ties
{
	my ($rows, $case) = @_;
	my $wanted = wanted_of(scalar @{ $case->{passing} }, $case);

	return 'too few rows' if @$rows < $wanted;
	return if !@$rows;
	return 'a row past the ties' if $rows->[-1][0] != $rows->[ $wanted - 1 ][0];
	return if $case->{offset} > 0 || $case->{from} =~ /parts/;
	return (grep { $_->[0] == $rows->[-1][0] } @$rows) < (grep { $_->[0] == $rows->[-1][0] } @{ $case->{passing} })
	  ? 'a tie is missing'
	  : ();
}

sub counts_all
{
	my ($rows, $case) = @_;

	return (all { $_ == @{ $case->{passing} } } column($rows, 2)) ? () : 'a wrong total';
}

my $ORDERED = 'SELECT D AS d, id ROWS ORDER BY 1';
my @SHAPES = (
	{ name => 'plain', sql => "$ORDERED PAGE", pages => 'all' },
	{ name => 'a tie-break', sql => "$ORDERED, id PAGE", also => \&ties_by_id, pages => 'all' },
	{ name => 'FOR UPDATE', sql => "$ORDERED PAGE FOR UPDATE", pages => 'all' },
	{ name => 'a volatile column', sql => 'SELECT D, id, random() ROWS ORDER BY 1 PAGE' },
	{ name => 'a set-returning column', sql => 'SELECT D, id, generate_series(1, sign(id)::int) ROWS ORDER BY 1 PAGE' },
	{
		name => 'sets that are mostly empty',
		sql => 'SELECT D, id, generate_series(1, 1 - id % 3) ROWS ORDER BY 1, 2 PAGE',
		keeps => sub { $_[0][1] % 3 == 0 },
		also => \&ties_by_id,
		pages => 'all'
	},
	{ name => 'WITH TIES', sql => "$ORDERED PAGE_WITH_TIES", size => \&all_ties },
	{ name => 'DISTINCT', sql => 'SELECT DISTINCT D, id ROWS ORDER BY 1 PAGE' },
	{ name => 'DISTINCT ON', sql => 'SELECT DISTINCT ON (1) D, id ROWS ORDER BY 1 PAGE', size => \&one_for_each_distance },
	{
		name => 'DISTINCT ON with a tie-break',
		sql => 'SELECT DISTINCT ON (1) D, id ROWS ORDER BY 1, 2 PAGE',
		size => \&one_for_each_distance
	},
	{
		name => 'rank()',
		sql => 'SELECT D, id, rank() OVER (ORDER BY D) ROWS ORDER BY 1 PAGE',
		also => \&ranks_follow,
		pages => 'some'
	},
	{ name => 'a total', sql => 'SELECT D, id, count(*) OVER () ROWS ORDER BY 1 PAGE', also => \&counts_all },
	{ name => 'a subquery', sql => "SELECT * FROM ($ORDERED) s PAGE", pages => 'all' },
	{ name => 'a CTE', sql => "WITH s AS MATERIALIZED ($ORDERED) SELECT * FROM s ORDER BY d PAGE" },
	{
		name => 'a window over a subquery',
		sql => "SELECT *, rank() OVER (ORDER BY d) FROM ($ORDERED) s ORDER BY d PAGE",
		also => \&ranks_follow
	},
	{
		name => 'GROUP BY over a subquery',
		sql => "SELECT d, min(id) FROM ($ORDERED) s GROUP BY d ORDER BY d PAGE",
		size => \&one_for_each_distance
	},
	{
		name => 'a filter over DISTINCT ON',
		sql => 'SELECT * FROM (SELECT DISTINCT ON (1) D, id ROWS ORDER BY 1) s WHERE id > 0 PAGE',
		size => \&one_for_each_distance
	},
	{
		name => 'a window with partitions and a run condition',
		sql => 'SELECT * FROM (SELECT D AS d, id, row_number() OVER (PARTITION BY D) AS n ROWS ORDER BY 1) s WHERE n <= 1 ORDER BY d PAGE',
		size => \&one_for_each_distance
	},
	{
		name => 'a merge join',
		sql => 'SELECT D, id FROM (SELECT id, v ROWS) s LEFT JOIN (SELECT DISTINCT D AS x FROM items) o ON D = x ORDER BY 1 PAGE',
		settings => 'SET enable_hashjoin = off;'
	});

try_shapes(shapes => \@SHAPES, cases => 70, rounds => 12, through_index => 0.8);

for my $operator ('<->', '<=>')
{
	my $nearest = "$SETTINGS $FORCE_INDEX SET flash_hnsw.late_rows = inline; SELECT v $operator noise(%d, 24), id FROM items ORDER BY 1";
	my $late = grep { in_order([ @{ parse_rows(query($node, sprintf $nearest, $_)) }[ 0 .. 99 ] ]) } 5001 .. 5010;

	cmp_ok($late, '>=', 5, "$operator: most scans find some of their first hundred rows late");
}

done_testing();
