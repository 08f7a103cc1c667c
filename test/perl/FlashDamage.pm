# Damaged copies of an index, made by editing its file as docs/internals/format.md describes it.
package FlashDamage;

use strict;
use warnings;

use Exporter qw(import);
use FlashLive;
use FlashTest;
use File::Copy qw(copy);
use PostgreSQL::Test::Utils;

our @EXPORT = qw(
  $PAGE %META %NODE %TRAILER %DIRECTORY
  make_originals make_coded_original make_copies outcomes
  get put pages_of nodes node_at tid_entry_at directory_pages
);

our $PAGE = 8192;
my $CONTENTS = 24;

# The offset of each field in its page or slot, and its pack() format.
our %TRAILER = (generation => [ 8184, 'L' ], kind => [ 8188, 'S' ], page_id => [ 8190, 'S' ]);
our %META = (
	magic => [ 24, 'L' ],
	version => [ 28, 'L' ],
	dimensions => [ 32, 'l' ],
	has_keyless => [ 44, 'L' ],
	number => [ 48, 'L' ],
	capacity => [ 52, 'S' ],
	code_bytes => [ 54, 'C' ],
	entry => [ 56, 'L' ],
	model_block => [ 80, 'L' ],
	model_size => [ 84, 'L' ],
	ef_search => [ 104, 'L' ],
	recent_log_error => [ 116, 'f' ],
	coding => [ 144, 'L' ],
	recent_log_spacing => [ 152, 'f' ],
	tid_root => [ 156, 'L' ],
	key_root => [ 164, 'L' ],
	key_width => [ 208, 'C' ]);
our %DIRECTORY = (
	field => [ 24, 'S' ],
	height => [ 26, 'S' ],
	number => [ 28, 'L' ],
	child => [ 32, 'L' ]);
my $TIDS_PER_LEAF = 1358;

# Of the trained original, which has 8 neighbours, codes of 8 bytes and sketches of 44.
my $NODE_BYTES = 232;
my $SLOTS = int(($PAGE - $CONTENTS - 8) / $NODE_BYTES);
our %NODE = (
	state => [ 0, 'C' ],
	role => [ 1, 'C' ],
	level => [ 2, 'C' ],
	count => [ 3, 'C' ],
	link => [ 4, 'L' ],
	heap_block => [ 8, 'L' ],
	heap_offset => [ 12, 'S' ],
	tid => [ 8, 'a6' ],
	further_rows => [ 14, 'S' ],
	code => [ 20, 'C' ],
	edge => [ 28, 'L' ],
	second_edge => [ 32, 'L' ],
	edge_code => [ 60, 'C' ],
	norm => [ 188, 'f' ]);

my %KINDS = (meta => 1, model => 2, nodes => 3, keyless => 4, directory => 5);

# The file being edited, and the files of the originals.
my $image;
my %originals;
my $copies = 0;

sub get
{
	my ($start, $field) = @_;

	return unpack $field->[1], substr $image, $start + $field->[0], $NODE_BYTES;
}

sub put
{
	my ($start, $field, $value) = @_;
	my $bytes = pack $field->[1], $value;

	substr $image, $start + $field->[0], length $bytes, $bytes;
}

# Where the pages of a kind start.
sub pages_of
{
	my ($kind) = @_;

	return grep { get($_, $TRAILER{kind}) == $KINDS{$kind} }
	  map { $_ * $PAGE } 0 .. length($image) / $PAGE - 1;
}

sub node_at
{
	my ($id) = @_;

	return int($id / $SLOTS) * $PAGE + $CONTENTS + $id % $SLOTS * $NODE_BYTES;
}

# The ids of the slots whose fields have these values.
sub nodes
{
	my (%wanted) = @_;
	my @ids = map { $_ / $PAGE * $SLOTS .. ($_ / $PAGE + 1) * $SLOTS - 1 } pages_of('nodes');

	for my $field (keys %wanted)
	{
		@ids = grep { get(node_at($_), $NODE{$field}) == $wanted{$field} } @ids;
	}
	return @ids;
}

# Where the pages of the directory start whose headers have these values.
sub directory_pages
{
	my (%wanted) = @_;
	my @pages = pages_of('directory');

	for my $field (keys %wanted)
	{
		@pages = grep { get($_, $DIRECTORY{$field}) == $wanted{$field} } @pages;
	}
	return @pages;
}

sub tid_entry_at
{
	my ($id) = @_;
	my ($leaf) = directory_pages(field => 0, height => 0, number => int($id / $TIDS_PER_LEAF));

	return $leaf + $DIRECTORY{child}[0] + 6 * ($id % $TIDS_PER_LEAF);
}

# The originals of these codings index the signs of the vectors.
my %BIT_OPERATORS = (hamming => '<~>', jaccard => '<%>');

sub create_table
{
	my ($table, $original) = @_;
	my $index =
	  $BIT_OPERATORS{ $original // '' }
	  ? "(binary_quantize(v) bit_${original}_ops) WITH (m = 4, ef_construction = 16)"
	  : '(v vector_cosine_ops) WITH (m = 4, ef_construction = 16, subspaces = 16)';

	return qq{
		SELECT vector_dims(plain_vector(0)) AS dimensions \\gset
		CREATE TABLE $table (id bigint, v vector(:dimensions));
		CREATE INDEX ${table}_v ON $table USING flash_hnsw $index;};
}

sub files_of
{
	my ($node, @tables) = @_;

	return map { [ map { $node->data_dir . "/$_" } split /\|/ ] } split /\n/,
	  query($node,
		join '', map { "SELECT pg_relation_filepath('$_'), pg_relation_filepath('${_}_v');" } @tables);
}

# The untrained original is a few rows short of training. The trained one has free slots,
# and nodes with two rows.
sub make_originals
{
	my ($node) = @_;
	my $rows = 'SELECT i, mixed_vector(i) FROM generate_series';

	query(
		$node, create_table('untrained') . create_table('trained') . qq{
		INSERT INTO untrained $rows(1, 1050) AS i;
		INSERT INTO trained $rows(1, 1300) AS i;
		REINDEX TABLE trained;
		INSERT INTO trained SELECT 1400 + i, plain_vector(i) FROM generate_series(3, 9) AS i;
		DELETE FROM trained WHERE id % 97 = 0;
		VACUUM FREEZE untrained, trained});
	die 'the layout of a node has changed'
	  unless stat_of($node, 'trained_v', 'node_bytes') == $NODE_BYTES;
	@originals{qw(untrained trained)} = files_of($node, qw(untrained trained));
}

# An original named after a coding other than the plain one. The node functions do not fit it.
sub make_coded_original
{
	my ($node, $coding) = @_;

	use_coding($node, $coding) unless $BIT_OPERATORS{$coding};
	query(
		$node, create_table("coded_$coding", $coding) . qq{
		ALTER INDEX coded_${coding}_v RESET (subspaces);
		INSERT INTO coded_$coding SELECT i, mixed_vector(i) FROM generate_series(1, 1300) AS i;
		VACUUM FREEZE coded_$coding});
	die "training did not choose $coding codes" if stat_of($node, "coded_${coding}_v", 'coding') ne $coding;
	($originals{$coding}) = files_of($node, "coded_$coding");
}

# Give each case a table, as a copy of its `original`, with the index changed by its `damage`.
sub make_copies
{
	my ($node, @cases) = @_;
	my $checksums = query($node, 'SHOW data_checksums') eq 'on';

	$_->{table} = 'copy' . $copies++ for @cases;
	query($node, join '', map { create_table($_->{table}, $_->{original}) } @cases);
	my @files = files_of($node, map { $_->{table} } @cases);

	$node->stop;
	system_or_bail(qw(pg_checksums --disable --no-sync), $node->data_dir) if $checksums;
	for my $case (@cases)
	{
		my ($heap, $index) = @{ shift @files };
		my $original = $originals{ $case->{original} };

		copy($original->[0], $heap) or die "could not copy to $heap: $!";
		$image = slurp_file($original->[1]);
		$case->{damage}->(\$image);
		unlink $index or die "could not remove $index: $!";
		append_to_file($index, $image);
	}
	$node->start;
}

# Use a copy in every way. For each, returns "ok", or "corrupted: " and an index-corrupted error
# that names the index and suggests REINDEX, or whatever else came of it.
sub outcomes
{
	my ($node, $table, $original) = @_;
	my $operator = $BIT_OPERATORS{ $original // '' };
	my $scan = sub {
		my ($query, $limit) = @_;

		return "SELECT scanned_ids('$table', $query" . ($limit ? ", $limit)" : ')') unless $operator;
		return "$FORCE_INDEX SELECT sum(id) FROM (SELECT id FROM $table "
		  . "ORDER BY binary_quantize(v) $operator (SELECT binary_quantize(${query}::vector)) LIMIT @{[ $limit // 9999 ]}) found";
	};
	my @uses = (
		check => "SELECT flash_hnsw_check('${table}_v')",
		scan => $scan->('plain_vector(1)'),
		unordered => $scan->('NULL'),
		stats => "SELECT flash_hnsw_stats('${table}_v')",
		insert => "INSERT INTO $table SELECT i, mixed_vector(i) FROM generate_series(2000, 2039) i",
		vacuum => "DELETE FROM $table WHERE id % 11 = 2; VACUUM $table",
		nearest => $scan->('plain_vector(2)', 10));
	my $script = "\\set VERBOSITY verbose\nSET statement_timeout = '2min';\n";
	my %outcomes;

	while (my ($name, $sql) = splice @uses, 0, 2)
	{
		$script .= "\\warn USE $name\n$sql;\n";
		$outcomes{$name} = 'not reached';
	}
	my (undef, undef, $errors) = $node->psql('postgres', $script, on_error_stop => 0);
	for my $part (grep { length } split /^USE /m, $errors)
	{
		my ($name, $messages) = split /\n/, $part, 2;

		$messages //= '';
		$outcomes{$name} =
			$messages !~ /ERROR|FATAL|PANIC|connection/ ? 'ok'
		  : $messages =~ /ERROR:  XX002: (index "${table}_v".*)HINT: [^\n]*REINDEX/s ? "corrupted: $1"
		  : $messages;
	}
	return %outcomes;
}

1;
