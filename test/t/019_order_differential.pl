# Random queries over orders by distance, on graphs so poor that rows are often found late. Each
# answer is held against all the rows that pass, as a scan with no order gives them. It may miss a
# row, but may not be short, unsorted or repeated, or break what SQL promises of the rows it has.
#
# FLASH_TEST_SEED picks other queries.
use strict;
use warnings;

use FlashTest;
use IndexScan;
use List::Util qw(all any max min uniq);
use Test::More;

my $CASES = 70;
my $ROUNDS = 12;
my $seed = $ENV{FLASH_TEST_SEED} // 1;
my $node = start_node('order');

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

my $SETTINGS = 'SET flash_hnsw.ef_search = 1; SET flash_hnsw.rewrite_order = on;';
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

sub pick
{
	my @choices = @_;

	return $choices[ rand @choices ];
}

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
	return (all { ($case->{distance_of}{ $_->[1] } // -1) == $_->[0] } @$rows) ? () : 'a row that does not pass';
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

sub one_for_each_distance
{
	my ($rows, $case) = @_;

	return 'a distance twice' if uniq(column($rows, 0)) < @$rows;
	return @$rows == wanted_of(scalar uniq(column($case->{passing}, 0)), $case) ? () : 'the wrong number of distances';
}

sub ties_by_id
{
	my ($rows) = @_;

	return (any { $rows->[ $_ - 1 ][0] == $rows->[$_][0] && $rows->[ $_ - 1 ][1] > $rows->[$_][1] } 1 .. $#$rows)
	  ? 'a tie in the wrong order'
	  : ();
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

sub counts_all
{
	my ($rows, $case) = @_;

	return (all { $_ == @{ $case->{passing} } } column($rows, 2)) ? () : 'a wrong total';
}

# Each shape's query gets the distance for D, FROM and WHERE for ROWS, and LIMIT and OFFSET for PAGE.
# Those with `pages` are also read page by page, and say whether the pages must hold every row.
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

sub sql_of
{
	my ($template, $case, $offset) = @_;
	my $skip = $offset ? "OFFSET $offset" : '';
	my %text = (
		D => $case->{distance},
		ROWS => "FROM $case->{from} WHERE $case->{where}",
		PAGE => "LIMIT $case->{limit} $skip",
		PAGE_WITH_TIES => "$skip FETCH FIRST ($case->{limit}) ROWS WITH TIES");

	return $template =~ s/\b(D|ROWS|PAGE|PAGE_WITH_TIES)\b/$text{$1}/gr;
}

sub random_case
{
	my %case = (
		from => pick(@TABLES),
		where => pick(@CONDITIONS),
		session => pick(@SESSIONS),
		distance => sprintf('v %s noise(%d, 24)', pick('<->', '<=>'), pick(int rand 500, 5000 + int rand 5000)));

	$case{where} .= ' AND open' if $case{from} =~ /documents/;
	$case{passing} = parse_rows(
		query($node, "$case{session} SELECT $case{distance}, id FROM $case{from} WHERE $case{where}"));
	$case{distance_of} = { map { $_->[1] => $_->[0] } @{ $case{passing} } };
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
	my @promises = (\&in_order, \&real_rows, $shape->{size} // \&enough_rows, $shape->{also} // ());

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

sub try_shape
{
	my ($name, $shape, $case) = @_;

	$case = { %$case, passing => [ grep { $shape->{keeps}->($_) } @{ $case->{passing} } ] } if $shape->{keeps};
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

my @cases = map { random_case() } 1 .. $CASES;
for my $round (1 .. $ROUNDS)
{
	try_shape("round $round, $_->{name}", $_, pick(@cases)) for @SHAPES;
}

cmp_ok($through_index / $runs, '>', 0.8, 'most of these queries went through an index');
for my $operator ('<->', '<=>')
{
	my $nearest = "$SETTINGS $FORCE_INDEX SET flash_hnsw.late_rows = inline; SELECT v $operator noise(%d, 24), id FROM items ORDER BY 1";
	my $late = grep { in_order([ @{ parse_rows(query($node, sprintf $nearest, $_)) }[ 0 .. 99 ] ]) } 5001 .. 5010;

	cmp_ok($late, '>=', 5, "$operator: most scans find some of their first hundred rows late");
}

done_testing();
