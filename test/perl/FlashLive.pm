# What the tests of live tables share: the functions and pgbench scripts of test/workload.
package FlashLive;

use strict;
use warnings;

use Exporter qw(import);
use FlashTest;
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw(
  @GRAPHS @LOGGED_KINDS graph_options start_live_node use_coding create_items insert_rows is_sound
  start_clients finish_clients stop_clients
);

our @GRAPHS = qw(hnsw nsg taumg);

# What crashes and replay are tested on. A compact index logs its codes apart from its nodes, and
# those of hnsw's upper layers too.
our @LOGGED_KINDS = (@GRAPHS, 'compact hnsw');

my $WORKLOAD = 'test/workload';

# The options for a kind of graph. One of @GRAPHS takes the compact layout, so every test of them has both.
sub graph_options
{
	my ($kind) = @_;
	my $graph = $kind =~ s/^compact //r;

	return "graph = $graph, layout = " . ($kind =~ /compact|taumg/ ? 'compact' : 'fast');
}

sub start_live_node
{
	my ($name, %options) = @_;
	my $node = start_node($name, %options);

	query($node, slurp_file("$WORKLOAD/functions.sql"));
	return $node;
}

# Replace plain_vector() by rows for which training chooses this coding.
sub use_coding
{
	my ($node, $coding) = @_;
	my %vectors = (
		direction => 'filled(1, 64) + noise(seed, 64, 0.3 * exp(hashed(seed, 0)))',
		offset => 'near_topic(seed, 16, abs(seed) % 3, 0.001)');

	query(
		$node, qq{
		CREATE OR REPLACE FUNCTION plain_vector(seed bigint) RETURNS vector
		LANGUAGE sql IMMUTABLE RETURN $vectors{$coding}});
}

# A statement that adds so many rows of mixed_vector(), each from its own id.
sub insert_rows
{
	my ($count, $table) = @_;

	$table //= 'items';
	return qq{INSERT INTO $table (id, v) SELECT id, mixed_vector(id)
		FROM (SELECT nextval('${table}_id_seq') AS id FROM generate_series(1, $count)) AS ids;};
}

# Make the table items anew, with the index items_v built over so many rows. With `keyed` the index
# has key columns, and no update is HOT, so that one which keeps its vector shares a node.
sub create_items
{
	my ($node, $rows, $options, $keyed) = @_;
	my $keys = $keyed ? ', (id % 2), ((id % 5)::text)' : '';

	query($node,
			"SET client_min_messages = warning; DROP TABLE IF EXISTS items;"
		  . slurp_file("$WORKLOAD/table.sql")
		  . 'DROP INDEX items_v;'
		  . insert_rows($rows)
		  . ($keyed ? 'CREATE INDEX ON items (touched);' : '')
		  . "CREATE INDEX items_v ON items USING flash_hnsw (v vector_cosine_ops$keys)"
		  . ($options ? " WITH ($options)" : ''));
}

# Assert that scans return each row once, and that the index passes flash_hnsw_check.
sub is_sound
{
	my ($node, $name, $table) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$table //= 'items';
	return is(
		error_of(
			$node, qq{
			SELECT verify_scan('$table', plain_vector(1)), verify_scan('$table', NULL);
			SELECT flash_hnsw_check('${table}_v')}),
		'', $name);
}

# Start pgbench with these options, on scripts given as name@weight.
sub start_clients
{
	my ($node, $options, @scripts) = @_;
	my $clients = { output => '' };
	my @command = (
		qw(pgbench --no-vacuum --random-seed=1),
		split(' ', $options),
		(map { '--file=' . "$WORKLOAD/$_" =~ s/(?=@|$)/.pgbench/r } @scripts),
		$node->connstr('postgres'));

	$clients->{harness} = IPC::Run::start(\@command, '<', \undef, '>&', \$clients->{output});
	return $clients;
}

# Wait for the clients, and assert that none met an error or a warning.
sub finish_clients
{
	my ($clients, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return ok($clients->{harness}->finish && $clients->{output} !~ /ERROR|WARNING/, $name)
	  || diag($clients->{output});
}

# The same for clients that would go on, or that a crash has cut off.
sub stop_clients
{
	my ($clients, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$clients->{harness}->kill_kill;
	return unlike($clients->{output}, qr/ERROR|WARNING: +(?!terminating)/, $name);
}

1;
