# Whatever bytes of an index change, each use of it finishes or raises an index-corrupted error.
# FLASH_TEST_SEED gives other runs.
use strict;
use warnings;

use FlashDamage;
use FlashLive;
use FlashTest qw(pick);
use Test::More;

my $SEED = $ENV{FLASH_TEST_SEED} // 1;
my $COPIES = 10;

# Small values and extremes get past validation more often than arbitrary ones.
sub scribble
{
	my ($start, $length, $count) = @_;

	put($start + int rand $length, [ 0, 'C' ], pick(0 .. 3, 0x7e, 0xff, int rand 256)) for 1 .. $count;
}

# The server itself tests the header of a page, so that is left alone.
sub in_pages
{
	my ($kind, $length, $count) = @_;

	return sub { scribble(pick(pages_of($kind)) + 24, $length, 1) for 1 .. $count };
}

# Values that are valid one by one, and so reach the graph code.
sub rewire
{
	my @ids = nodes();
	my %values = (
		state => [ 0 .. 3 ],
		role => [ 0 .. 2 ],
		level => [ 0 .. 5 ],
		count => [ 0 .. 4 ],
		norm => [ 0, 1e-44, 3e38 ],
		map { $_ => \@ids } qw(link edge second_edge));
	my @live = nodes(state => 1);

	for (1 .. 600)
	{
		my $field = pick(sort keys %values);

		put(node_at(pick(@live)), $NODE{$field}, pick(@{ $values{$field} }));
	}
}

sub copy_page
{
	my ($image) = @_;
	my ($from, $to) = map { $PAGE * int rand length($$image) / $PAGE } 1, 2;

	substr $$image, $to, $PAGE, substr $$image, $from, $PAGE;
}

my @KINDS = (
	[ trained => 'the metapage', in_pages('meta', 192, 1) ],
	[ trained => 'the counters', sub { scribble(96, 48, 3) } ],
	[ trained => 'the model', in_pages('model', 200, 2) ],
	[ trained => 'a list', in_pages('keyless', 400, 3) ],
	[ trained => 'nodes', in_pages('nodes', $PAGE - 24, 8) ],
	[ trained => 'trailers', sub { scribble(pick(pages_of('nodes')) + $PAGE - 8, 6, 1) } ],
	[ trained => 'the wiring', \&rewire ],
	[ trained => 'the order of pages', \&copy_page ],
	[ untrained => 'the metapage', in_pages('meta', 120, 2) ],
	[ untrained => 'nodes', in_pages('nodes', $PAGE - 24, 8) ]);

my $node = start_live_node('random_damage');
my %seen;

sub survives
{
	my @kinds = @_;
	my @cases = map {
		my ($original, $name, $damage) = @$_;
		map { { original => $original, name => "$original, $name, copy $_", damage => $damage } } 1 .. $COPIES
	} @kinds;

	make_copies($node, @cases);
	for my $case (@cases)
	{
		my %outcomes = outcomes($node, $case->{table}, $case->{original});

		is_deeply([ grep { !/^(ok$|corrupted)/ } values %outcomes ], [], "seed $SEED: $case->{name}");
		$seen{$_}{ $outcomes{$_} eq 'ok' } = 1 for keys %outcomes;
	}
}

make_originals($node);
srand $SEED;
survives(@KINDS);
for my $coding (qw(direction offset hamming jaccard))
{
	make_coded_original($node, $coding);
	survives([ $coding => 'nodes', in_pages('nodes', $PAGE - 24, 40) ]);
}
survives([ jaccard => 'the metapage', in_pages('meta', 192, 1) ]);
is(keys %{ $seen{$_} }, 2, "$_ both finished and failed") for sort keys %seen;

done_testing();
