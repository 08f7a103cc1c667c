# Points that are the same on every server, and a test of nearest-neighbour queries over them.
package Nearest;

use strict;
use warnings;

use Exporter 'import';
use IndexScan;
use Test::More;

our @EXPORT = qw(has_extension points nearest_ok);

# The tables of these tests are barely large enough to train, and a query by l1 reads a third of one.
my $MOST_WORK_IF_SMALL = 0.5;

sub has_extension
{
	my ($node, $name) = @_;

	return $node->safe_psql('postgres',
		"SELECT count(*) FROM pg_available_extensions WHERE name = '$name'");
}

# A query for the rows (id, v) in a range of ids, where v is an array of real.
sub points
{
	my ($first, $last, $dimensions) = @_;

	$dimensions //= 8;
	return qq{
		SELECT id, ARRAY(SELECT (hashint4(id * 1000 + d) / 2e9)::real
			FROM generate_series(1, $dimensions) AS d) AS v
		FROM generate_series($first, $last) AS id};
}

# Test that ORDER BY `order` over `from` is planned on `index`, and finds 95% of the ten nearest
# rows, as a sort tells them, with little work. `order` calls the query vector "query". Optional are
# its `type` and `dimensions` or a SELECT of twenty `queries`, the `database`, `setup` statements to
# run first, and the share of the index that little_work_ok allows, as `work`.
sub nearest_ok
{
	my ($name, %case) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $type = $case{type} // 'vector';
	my $queries = $case{queries}
	  // "SELECT v::$type AS query FROM (@{[ points(-20, -1, $case{dimensions}) ]}) AS points";
	my $measured = measure_scans(
		%case{qw(node database)},
		setup => ($case{setup} // '') . 'SET jit = off',
		statement => qq{
			SELECT avg((distance <= tenth)::int) * count(*) / 200
			FROM ($queries OFFSET 0) AS queries,
				LATERAL (SELECT ($case{order}) + 0 AS tenth FROM $case{from}
					ORDER BY 1 OFFSET 9 LIMIT 1) AS sorted,
				LATERAL (SELECT $case{order} AS distance FROM $case{from}
					ORDER BY 1 LIMIT 10) AS found},
		queries => $queries,
		whole_scan => qq{
			SELECT FROM ($queries LIMIT 1) AS queries,
				LATERAL (SELECT FROM $case{from} ORDER BY $case{order}) AS found});

	like($measured->{plan}, index_scan($case{index}), "$name: the plan uses $case{index}");
	cmp_ok($measured->{value}, '>=', 0.95, "$name: recall");
	little_work_ok($measured, $case{work} // $MOST_WORK_IF_SMALL, $name);
}

1;
