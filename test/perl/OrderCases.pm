# Random queries over orders by distance, on graphs so poor that rows are often found late. Each
# answer is held against all the rows that pass, as a scan with no order gives them. It may miss a
# row, but may not be short, unsorted or repeated, or break what SQL promises of the rows it has.
#
# FLASH_TEST_SEED picks other queries.
package OrderCases;

use strict;
use warnings;

use Exporter qw(import);
use FlashTest;
use IndexScan;
use List::Util qw(all any max min uniq);
use Test::More;

our @EXPORT = qw(
  $SETTINGS start_order_node try_shapes sql_of
  parse_rows column wanted_of in_order ties_by_id ranks_follow
);

my $node;

sub start_order_node
{
	my $seed = $ENV{FLASH_TEST_SEED} // 1;

	$node = start_node('order');
	srand $seed;
	note "seed $seed";

	# Half of the vectors come in threes, which fall into different partitions.
	query(
		$node, q{
		CREATE TABLE items AS SELECT id, abs(hashint4(id)) % 10 AS kind, nullif(id % 7, 0) AS tag,
			CASE WHEN id % 97 = 0 THEN NULL WHEN id % 101 = 0 THEN filled(0, 24)
				ELSE noise(CASE WHEN id < 1500 THEN id / 3 ELSE id END, 24) END::vector(24) AS v
		FROM generate_series(1, 3000) id;
		CREATE TABLE parts (LIKE items) PARTITION BY LIST ((id % 51 % 2 + (id % 51 = 50)::int * 2));
		CREATE TABLE parts_0 PARTITION OF parts FOR VALUES IN (0);
		CREATE TABLE parts_1 PARTITION OF parts FOR VALUES IN (1);
		CREATE TABLE parts_2 PARTITION OF parts DEFAULT;
		INSERT INTO parts TABLE items;
		CREATE TABLE documents AS SELECT id, id % 3 > 0 AS open FROM items;
		ALTER TABLE documents ADD PRIMARY KEY (id);

		CREATE FUNCTION my_kinds() RETURNS int VOLATILE LANGUAGE plpgsql AS 'BEGIN RETURN 6; END';
		CREATE ROLE by_stable_policy;
		CREATE ROLE by_volatile_policy;
		GRANT ALL ON items, parts, documents TO PUBLIC});
	query(
		$node, qq{
		CREATE INDEX ON $_ USING flash_hnsw (v, kind, tag) WITH (m = 4, ef_construction = 8);
		CREATE INDEX ON $_ USING flash_hnsw (v vector_cosine_ops) WITH (m = 4, ef_construction = 8);
		ALTER TABLE $_ ENABLE ROW LEVEL SECURITY;
		CREATE POLICY stable ON $_ TO by_stable_policy USING (kind > 2);
		CREATE POLICY volatile ON $_ TO by_volatile_policy USING (kind < my_kinds())})
	  for qw(items parts);
	query($node, 'VACUUM ANALYZE');
	return $node;
}

our $SETTINGS = 'SET flash_hnsw.ef_search = 1; SET flash_hnsw.rewrite_order = on;';
my @TABLES = ('items', 'items', 'parts', 'items JOIN documents USING (id)', 'parts JOIN documents USING (id)');
my @SESSIONS = (
	'', '', '',
	'SET flash_hnsw.custom_scan = off;',
	'SET flash_hnsw.custom_scan = off; SET flash_hnsw.late_rows = inline;',
	'SET ROLE by_stable_policy;', 'SET ROLE by_volatile_policy;', q{SET work_mem = '64kB';});
my @CONDITIONS = (
	'true', 'true', 'kind < 7', 'kind = 3', 'id % 5 < 2', 'id % 29 = 0', 'id % 4 < 2 + 0 * random()',
	'v IS NOT NULL', 'v IS NULL', 'tag IS NULL', 'tag IS NOT NULL', 'kind IS NULL',
	'v IS NOT NULL AND kind IS NOT NULL AND tag IS NULL');

# A row is a distance, an id, and whatever else its query adds. NaN and NULL become numbers.
sub parse_rows
{
	my ($text) = @_;
	my %last = (NaN => 1e9, '' => 2e9);

	return [ map { [ $last{ $_->[0] } // $_->[0], @$_[ 1 .. $#$_ ] ] } map { [ split /\|/, $_, -1 ] } split /\n/, $text ];
}

sub column
{
	my ($rows, $number) = @_;

	return map { $_->[$number] } @$rows;
}

# Each promise takes an answer and its case, and returns what is wrong, or nothing.

sub in_order
{
	my ($rows) = @_;

	return (any { $rows->[ $_ - 1 ][0] > $rows->[$_][0] } 1 .. $#$rows) ? 'unsorted' : ();
}

sub real_rows
{
	my ($rows, $case) = @_;

	return 'a row twice' if uniq(column($rows, 1)) < @$rows;
	return (all { $case->{is_real}{"$_->[1] $_->[0]"} } @$rows) ? () : 'a row that does not pass';
}

sub wanted_of
{
	my ($available, $case) = @_;

	return max(min($available - $case->{offset}, $case->{limit}), 0);
}

sub enough_rows
{
	my ($rows, $case) = @_;

	return @$rows == wanted_of(scalar @{ $case->{passing} }, $case) ? () : 'the wrong number of rows';
}

sub ties_by_id
{
	my ($rows) = @_;

	return (any { $rows->[ $_ - 1 ][0] == $rows->[$_][0] && $rows->[ $_ - 1 ][1] > $rows->[$_][1] } 1 .. $#$rows)
	  ? 'a tie in the wrong order'
	  : ();
}

sub ranks_follow
{
	my ($rows, $case) = @_;

	for my $i (0 .. $#$rows)
	{
		next if $i == 0 && $case->{offset} > 0;
		my $ties = $i > 0 && $rows->[$i][0] == $rows->[ $i - 1 ][0];

		return 'a wrong rank' if $rows->[$i][2] != ($ties ? $rows->[ $i - 1 ][2] : $case->{offset} + $i + 1);
	}
	return;
}

sub sql_of
{
	my ($template, $case, $offset) = @_;
	my $skip = $offset ? "OFFSET $offset" : '';
	my (undef, $operator, $vector) = split / /, $case->{distance}, 3;
	my %text = (
		D => $case->{distance},
		ROWS => "FROM $case->{from} WHERE $case->{where}",
		JOINED_D => "v $operator q",
		JOINED_ROWS => "FROM (SELECT $vector AS q LIMIT 1) search, $case->{from} WHERE $case->{where}",
		FIRST_ROW => $offset + 1,
		LAST_ROW => $offset + $case->{limit},
		PAGE => "LIMIT $case->{limit} $skip",
		PAGE_WITH_TIES => "$skip FETCH FIRST ($case->{limit}) ROWS WITH TIES");

	return $template =~ s/\b([A-Z_]+)\b/$text{$1} \/\/ $1/ger;
}

my @JOIN_CONDITIONS = ('', ' AND documents.id % 11 < 3', ' AND documents.id BETWEEN 1300 AND 1700');
my $raced_cases = 0;

sub random_case
{
	my %case = (
		from => pick(@TABLES),
		where => pick(@CONDITIONS),
		session => pick(@SESSIONS),
		distance => sprintf('v %s noise(%d, 24)', pick('<->', '<=>'), pick(int rand 500, 5000 + int rand 5000)));

	$case{where} .= ' AND open' if $case{from} =~ /documents/;

	# With sorts allowed a join is raced, and the sorted plan wins sooner if the join keeps few rows.
	if ($case{from} =~ /documents/ && "@case{qw(where session)}" !~ /random|volatile|custom_scan/)
	{
		$case{session} .= ' RESET enable_sort; RESET enable_seqscan;';
		$case{where} .= $JOIN_CONDITIONS[ $raced_cases++ % @JOIN_CONDITIONS ];
	}
	$case{passing} = parse_rows(
		query($node, "$case{session} SELECT $case{distance}, id FROM $case{from} WHERE $case{where}"));
	$case{is_real} = { map { ("$_->[1] $_->[0]" => 1) } @{ $case{passing} } };
	return \%case;
}

my ($runs, $through_index) = (0, 0);

# Returns the error, and an answer for each offset.
sub run_case
{
	my ($shape, $case, @offsets) = @_;
	my @queries = map { sql_of($shape->{sql}, $case, $_) } @offsets;
	my $script = join q{; SELECT 'next';}, "EXPLAIN $queries[0]", @queries;
	my (undef, $output, $error) =
	  $node->psql('postgres', "$SETTINGS $FORCE_INDEX $case->{session} @{[ $shape->{settings} // '' ]} $script");
	my ($plan, @answers) = split /^next\n?/m, $output, -1;

	$runs++;
	$through_index += ($plan // '') =~ index_scan() ? 1 : 0;
	return ($error, map { parse_rows($_) } @answers);
}

sub check_answer
{
	my ($shape, $case) = @_;
	my ($error, $rows) = run_case($shape, $case, $case->{offset});
	my @promises = ($shape->{order} // \&in_order, \&real_rows, $shape->{size} // \&enough_rows, $shape->{also} // ());

	return $error || map { $_->($rows, $case) } @promises;
}

# Pages that must hold every row are read to the end, if that is near. Others stop halfway.
sub check_pages
{
	my ($shape, $case) = @_;
	my $passing = @{ $case->{passing} };
	my $pages = min(12, $shape->{pages} eq 'all' ? 1 + int($passing / $case->{limit}) : int($passing / $case->{limit} / 2));

	return if $pages < 2;
	my ($error, @answers) = run_case($shape, $case, map { $_ * $case->{limit} } 0 .. $pages - 1);
	my @rows = map { @$_ } @answers;

	return $error if $error;
	return uniq((map { in_order($_) } @answers),
		real_rows(\@rows, $case), enough_rows(\@rows, { %$case, offset => 0, limit => $pages * $case->{limit} }));
}

# A group passes at its least distance, and may be returned at that of any of its rows.
sub in_groups
{
	my ($case, $size) = @_;
	my (%least, %is_real);

	for my $row (@{ $case->{passing} })
	{
		my $group = int($row->[1] / $size);

		$least{$group} = min($least{$group} // (), $row->[0]);
		$is_real{"$group $row->[0]"} = 1;
	}
	return { %$case, passing => [ map { [ $least{$_}, $_ ] } keys %least ], is_real => \%is_real };
}

sub try_shape
{
	my ($name, $shape, $case) = @_;

	$case = { %$case, passing => [ grep { $shape->{keeps}->($_, $case) } @{ $case->{passing} } ] } if $shape->{keeps};
	$case = in_groups($case, $shape->{groups}) if $shape->{groups};
	my $passing = @{ $case->{passing} };

	# The last two limits make the scan run out of rows.
	$case->{limit} = pick(1, 7, 10, 10, 25, 60, 150, max($passing - 3, 1), $passing + 5);
	$case->{offset} = pick(0, 0, 0, 4, 30);
	is(join(', ', check_answer($shape, $case)), '', $name)
	  or diag "$case->{session} ", sql_of($shape->{sql}, $case, $case->{offset});

	# Ranks need one order across all pages, which a scan that is told to emit late rows gives up.
	return if !$shape->{pages} || $passing < 100 || ($shape->{pages} ne 'all' && $case->{session} =~ /inline/);
	$case->{limit} = pick(5, 10, 20, 45);
	is(join(', ', check_pages($shape, $case)), '', "$name, in pages")
	  or diag "$case->{session} ", sql_of($shape->{sql}, $case, 0);
}

# Each shape's query gets the distance for D, FROM and WHERE for ROWS, and LIMIT and OFFSET for PAGE.
# FIRST_ROW and LAST_ROW number the page's rows. JOINED_D is the distance from the vector in JOINED_ROWS.
# In one with `groups`, the id is that of a group of so many rows.
# Those with `pages` are also read page by page, and say whether the pages must hold every row.
sub try_shapes
{
	my (%run) = @_;
	my @cases = map { random_case() } 1 .. $run{cases};

	for my $round (1 .. $run{rounds})
	{
		try_shape("round $round, $_->{name}", $_, pick(@cases)) for @{ $run{shapes} };
	}
	return cmp_ok($through_index / $runs, '>', $run{through_index}, 'most of these queries went through an index');
}

1;
