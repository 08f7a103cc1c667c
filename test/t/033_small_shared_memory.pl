# A /dev/shm of 64 MB, as in a Docker container, does not fail a build.
use strict;
use warnings;

use Test::More;

# Start again in a mount namespace with its own /dev/shm. Mounting takes a user namespace in which
# we are root, and the server needs another in which we are not.
BEGIN
{
	if (!$ENV{FLASH_PRIVATE_SHM})
	{
		my $group = (split ' ', $))[0];
		my $script = "mount -t tmpfs -o size=64m tmpfs /dev/shm && "
		  . "exec unshare --map-user=$> --map-group=$group \"\$@\"";
		my @private = (qw(unshare --map-root-user --mount sh -c), $script, 'sh');

		plan skip_all => 'unshare cannot make a private /dev/shm here' if system(@private, 'true') != 0;
		local $ENV{FLASH_PRIVATE_SHM} = 1;
		exec @private, $^X, (map { "-I$_" } @INC), $0;
	}
}

use FlashTest;

my $node = start_node(
	'shm', conf => q{
	dynamic_shared_memory_type = posix
	maintenance_work_mem = 2GB
	max_parallel_maintenance_workers = 1});

# Wide nodes make a large graph of few rows.
query($node, 'CREATE TABLE items AS SELECT id, embedding(id, 32) AS v FROM generate_series(1, 16000) id');
my $wide_nodes = 'm = 100, subspaces = 32';
my $baseline = baseline_recall($node, 'items', with => $wide_nodes);

sub build
{
	my ($options) = @_;
	my $messages = error_of(
		$node, qq{
		SET client_min_messages = debug1;
		CREATE INDEX items_v ON items USING flash_hnsw (v) WITH ($options)});

	cmp_ok(recall($node, 'items'), '>=', $baseline - 0.03, "$options: recall");
	checks_clean($node, 'items_v', "$options: the index is sound");
	query($node, 'DROP INDEX items_v');
	return $messages;
}

my $messages = build('builder = insertion');
like($messages, qr/with 1 parallel workers/, 'a small graph is built with a worker');
unlike($messages, qr/NOTICE/, 'in shared memory that is sized from the data');

$messages = build($wide_nodes);
like($messages, qr/with 1 parallel workers/, 'a large graph is built with a worker');
unlike($messages, qr/NOTICE/, 'by partitions, which share little memory');

like(build("$wide_nodes, builder = insertion"), qr{NOTICE: .* /dev/shm.*HINT: .*--shm-size}s, 'insertion gives way to them');

open my $ballast, '>', '/dev/shm/ballast' or die "could not create a file in /dev/shm: $!";
print {$ballast} 'x' x (60 * 1024 * 1024);
close $ballast or die "could not fill /dev/shm: $!";
like(build('m = 16'), qr{NOTICE: .* without workers}, 'a full /dev/shm leaves the build to the leader');

done_testing();
