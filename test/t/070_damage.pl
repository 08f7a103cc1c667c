# flash_hnsw_check names each class of damage. Every other use of a damaged index finishes or raises
# an index-corrupted error, and a scan must raise it where it reads what is wrong.
use strict;
use warnings;

use FlashDamage;
use FlashLive;
use FlashTest;
use Test::More;

my $NO_NODE = 0xffffffff;
my $INFINITY = 9**9**9;
my $NAN = $INFINITY / $INFINITY;
my $GREATEST_FLOAT = 3.4028234e38;
my ($FREE, $LIVE, $DEAD) = (0, 1, 3);
my ($MEMBER, $TWIN) = (1, 2);
my ($LEAF, $MAP, $ROOT) = (0, 1, 2);

sub first
{
	my ($first) = @_;

	return $first // die 'the original has nothing to damage';
}

sub member_id
{
	my @ids = nodes(state => $LIVE, level => 0, count => 8, link => $NO_NODE);

	return first(grep { $_ != get(0, $META{entry}) } @ids);
}

sub twin_id { return first(nodes(state => $LIVE, role => $TWIN, link => $NO_NODE)) }
sub shared_id { return first(nodes(state => $LIVE, further_rows => 1)) }
sub upper_id { return first(nodes(state => $LIVE, level => 1)) }
sub free_id { return first(nodes(state => $FREE)) }
sub member { return node_at(member_id()) }

sub in_meta
{
	my ($field, $value) = @_;

	return sub { put(0, $META{$field}, ref $value ? $value->() : $value) };
}

sub in_page
{
	my ($kind, $field, $value) = @_;

	return sub { put(first(pages_of($kind)), $field, $value) };
}

sub in_node
{
	my ($id, $field, $value) = @_;

	return sub { put(node_at($id->()), $NODE{$field}, ref $value ? $value->() : $value) };
}

sub in_member
{
	my ($field, $value) = @_;

	return in_node(\&member_id, $field, $value);
}

sub in_directory
{
	my ($height, $field, $value) = @_;

	return sub { put(first(directory_pages(height => $height)), $DIRECTORY{$field}, $value) };
}

sub in_tid_entry
{
	my ($id, $offset) = @_;

	return sub { put(tid_entry_at($id->()), [ 4, 'S' ], $offset) };
}

sub zeroed
{
	my ($kind) = @_;

	return in_page($kind, [ 0, "a$PAGE" ], '');
}

sub flipped
{
	my ($field) = @_;

	return in_member($field, sub { get(member(), $NODE{$field}) ^ 1 });
}

# Each has a name, the damage, and what the check says.
my @SEEN_BY_SCANS = (
	[ 'a zeroed metapage', zeroed('meta'), 'not a flash_hnsw page' ],
	[ 'a wrong magic number', in_meta(magic => 1), 'magic number' ],
	[ 'a newer format', in_meta(version => 3), 'has format version 3' ],
	[ 'impossible dimensions', in_meta(dimensions => -1), 'impossible number of dimensions' ],
	[ 'wrong dimensions', in_meta(dimensions => 15), 'differ in their dimensions' ],
	[ 'a coding of bits for vectors', in_meta(coding => 3), 'does not suit the column|impossible graph' ],
	[ 'a future generation', in_meta(number => 99), 'impossible graph' ],
	[ 'too many neighbours', in_meta(capacity => 201), 'impossible graph' ],
	[ 'a wrong node size', in_meta(capacity => 12), 'A node has|entry is not in the graph' ],
	[ 'a wrong code size', in_meta(code_bytes => 4), 'does not match the metapage' ],
	[ 'a huge model', in_meta(model_size => 2**31), 'impossible graph' ],
	[ 'no search width', in_meta(ef_search => 0), 'impossible graph' ],
	[ 'a quantisation error of NaN', in_meta(recent_log_error => $NAN), 'impossible graph' ],
	[ 'no directory', in_meta(tid_root => 0), 'impossible directory' ],
	[ 'an odd key', in_meta(key_width => 3), 'impossible directory' ],
	[ 'a key too many', sub { in_meta(key_width => 4)->(); in_meta(key_root => 1)->() }, 'key columns' ],
	[ 'a model past the end', in_meta(model_block => 9999), 'model is missing' ],
	[ 'a zeroed model page', zeroed('model'), 'model is missing' ],
	[ 'a changed model', in_page('model', [ 300, 'L' ], 1), 'checksum' ],
	[ "another index's page", in_page('nodes', $TRAILER{page_id}, 0xff90), 'not a flash_hnsw' ],
	[ 'a page with a hole', in_page('nodes', [ 12, 'S' ], 24), 'not a flash_hnsw page' ],
	[ 'an unknown kind of page', in_page('nodes', $TRAILER{kind}, 9), 'wrong kind' ],
	[ 'a second metapage', in_page('nodes', $TRAILER{kind}, 1), 'wrong kind' ],
	[ 'an unknown state', in_member(state => 4), 'impossible header' ],
	[ 'an unknown role', in_member(role => 3), 'impossible header' ],
	[ 'too high a level', in_member(level => 6), 'impossible header' ],
	[ 'too many edges', in_member(count => 9), 'impossible header' ],
	[ 'too many rows', in_member(further_rows => 300), 'impossible number of rows' ],
	[ 'a row in the lane of an edge', in_member(further_rows => 1), 'impossible number of rows' ],
	[ 'an invalid TID', in_member(heap_offset => 0), 'invalid heap TID' ],
	[ 'a TID past the table', in_member(heap_block => 0xffffffff), 'no entry for heap row' ],
	[ 'a sketch of NaN', in_member(norm => $NAN), 'impossible sketch' ],
	[ 'too long a list', in_page('keyless', [ 28, 'L' ], 1020), 'impossible header' ],
	[ 'a list in a loop', in_page('keyless', [ 24, 'L' ], 9999), 'impossible header' ],
	[ 'an unknown kind of row', in_page('keyless', [ 38, 'S' ], 2), 'invalid entry' ],
	[ 'a NULL past the table', in_page('keyless', [ 32, 'S' ], 9), 'no entry for heap row' ]);

my @SEEN_BY_THE_CHECK = (
	[ 'a zeroed node page', zeroed('nodes'), 'holds no nodes' ],
	[ 'an older node page', in_page('nodes', $TRAILER{generation}, 1), 'holds no nodes' ],
	[ 'a truncated file', sub { substr ${ $_[0] }, -8 * $PAGE, 8 * $PAGE, '' }, 'holds no|missing' ],
	[ 'a zeroed list', zeroed('keyless'), 'no entry for heap row' ],
	[ 'forgotten lists', in_meta(has_keyless => 0), 'no entry for heap row' ],
	[ 'an entry past the end', in_meta(entry => 1e9), 'holds no nodes' ],
	[ 'a free entry', in_meta(entry => \&free_id), 'entry is not in the graph' ],
	[ 'an edge past the end', in_member(edge => 1e9), 'holds no nodes' ],
	[ 'an edge to the metapage', in_member(edge => 0), 'holds no nodes' ],
	[ 'an edge to no node', in_member(edge => $NO_NODE), 'holds no nodes' ],
	[ 'an edge to a free slot', in_member(edge => \&free_id), 'free slot' ],
	[ 'an edge to another layer', in_member(edge => \&upper_id), 'wrong kind of node' ],
	[ 'an edge to a twin', in_member(edge => \&twin_id), 'wrong kind of node' ],
	[ 'an edge to itself', in_member(edge => \&member_id), 'edge to itself' ],
	[ 'an edge twice', in_member(second_edge => sub { get(member(), $NODE{edge}) }), 'edge twice' ],
	[ 'a changed copy of a code', flipped('edge_code'), 'copy of a code' ],
	[ 'a changed code', flipped('code'), 'copy of a code' ],
	[ 'a link to a free slot', in_node(\&upper_id, link => \&free_id), 'free slot' ],
	[ 'a layer that stands on itself', in_node(\&upper_id, link => \&upper_id), 'wrong kind' ],
	[ 'a member for a twin', in_node(\&twin_id, link => \&member_id), 'wrong kind of node' ],
	[ 'a root past the end', in_meta(tid_root => 9999), 'directory is missing' ],
	[ 'a zeroed root', zeroed('directory'), 'directory is missing' ],
	[ 'a map past the end', in_directory($ROOT, child => 9999), 'directory is missing' ],
	[ 'a model for a leaf', in_directory($MAP, child => 1), 'directory is missing' ],
	[ 'a leaf out of place', in_directory($LEAF, number => 7), 'directory is missing' ],
	[ 'a lost map', in_directory($ROOT, child => 0), 'wrong entry in its directory' ],
	[ 'a lost leaf', in_directory($MAP, child => 0), 'wrong entry in its directory' ],
	[ 'an empty entry', in_tid_entry(\&member_id, 0), 'wrong entry in its directory' ],
	[ 'a changed entry', in_tid_entry(\&member_id, 999), 'wrong entry in its directory' ],
	[ 'a forgotten row', in_node(\&shared_id, further_rows => 0), 'no entry for heap row' ],
	[ 'a freed row', in_member(state => $FREE), 'free slot' ],
	[ 'a buried row', in_member(state => $DEAD), 'no entry for heap row' ],
	[
		'a row twice',
		sub { my $from = member(); put(node_at(free_id()), [ 0, 'a232' ], get($from, [ 0, 'a232' ])) },
		'more than one entry'
	]);

sub damage_case
{
	my ($name, $damage, $message, %rest) = @_;

	return { name => $name, damage => $damage, message => $message, original => 'trained', %rest };
}

my @UNTRAINED = (
	[ 'untrained, no dimensions', in_meta(dimensions => 0), 'dimensions', scanned => 1 ],
	[ 'untrained, a bad state', in_page('nodes', [ 24, 'C' ], 4), 'impossible', scanned => 1 ],
	[ 'untrained, a zeroed page', zeroed('nodes'), 'no entry' ]);

# The sketch of an offset-coded node ends it: a norm, a step, an error, and 32 coordinates as floats.
my %FLOATS = (norm => -140, step => -136, error => -132, 'first level' => -128, 'last level' => -4);
my $offset_node_bytes;

sub float_case
{
	my ($float, $value) = @_;
	my $damage = sub { put(first(pages_of('nodes')) + 24 + $offset_node_bytes, [ $FLOATS{$float}, 'f' ], $value) };

	return damage_case("a $float of $value", $damage, 'impossible sketch', original => 'offset', scanned => 1);
}

my @float_cases = (
	(map { (float_case($_, $NAN), float_case($_, $INFINITY)) } sort keys %FLOATS),
	(map { float_case('last level', $_) } -$INFINITY, $GREATEST_FLOAT, -1e12),
	damage_case(
		'a centre of NaN', in_page('model', [ 28 + 64, 'f' ], $NAN), 'checksum',
		original => 'offset',
		scanned => 1));

my @cases = (
	(map { damage_case(@$_, scanned => 1) } @SEEN_BY_SCANS),
	(map { damage_case(@$_) } @SEEN_BY_THE_CHECK),
	(map { damage_case(@$_, original => 'untrained') } @UNTRAINED));

# Not damage: an interrupted VACUUM can leave a row's lower node dead, and its upper one live.
my $half_buried = damage_case(
	'half buried',
	sub {
		my @lower = map { node_at(get(node_at($_), $NODE{link})) } nodes(state => $LIVE, level => 1);

		put(first(grep { get($_, $NODE{link}) == $NO_NODE } @lower), $NODE{state}, $DEAD);
	});

# A loop of twins loses no row, and must hold up neither a scan nor VACUUM.
my @controls = (
	damage_case('a sound copy', sub { }),
	damage_case('a sound untrained copy', sub { }, undef, original => 'untrained'),
	damage_case('a stale entry', in_tid_entry(\&free_id, 1)),
	damage_case('twins in a loop', in_node(\&twin_id, link => \&twin_id)));

my $node = start_live_node('damage');
make_originals($node);
make_copies($node, @controls, @cases, $half_buried);

for my $control (@controls)
{
	my %outcomes = outcomes($node, $control->{table});

	is_deeply([ grep { $_ ne 'ok' } values %outcomes ], [], "$control->{name}: every use");
}
sub damage_is_seen
{
	my ($case) = @_;
	my %outcomes = outcomes($node, $case->{table});

	like($outcomes{check}, qr/^corrupted: .*(?:$case->{message})/s, "$case->{name}: the check");
	like($outcomes{scan}, qr/^corrupted/, "$case->{name}: a scan") if $case->{scanned};
	is_deeply([ grep { !/^(ok$|corrupted)/ } values %outcomes ], [], "$case->{name}: every use");
	query($node, "REINDEX TABLE $case->{table}") if $case->{name} =~ /metapage|format/;
}

damage_is_seen($_) for @cases;
is_sound($node, "REINDEX mends $_->{name}", $_->{table})
  for grep { $_->{name} =~ /metapage|format/ } @cases;

# This VACUUM stands for the first of several passes, which has not yet come to that row.
query(
	$node, qq{
	DELETE FROM $half_buried->{table} WHERE v IS NULL;
	VACUUM (INDEX_CLEANUP on) $half_buried->{table};
	DELETE FROM $half_buried->{table}});
checks_clean($node, "$half_buried->{table}_v", 'no link is left to the slot of a half-buried row');

make_coded_original($node, 'offset');
$offset_node_bytes = stat_of($node, 'coded_offset_v', 'node_bytes');
make_copies($node, @float_cases);
damage_is_seen($_) for @float_cases;

done_testing();
