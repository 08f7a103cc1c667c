# A database takes flash_am or flash_am_pgvector, and the wrong one points to the other.
use strict;
use warnings;

use PostgreSQL::Test::Cluster;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('choice');
$node->init;
$node->start;

# Both run their statements in a transaction that is never committed.
sub error_of
{
	my ($sql) = @_;

	return ($node->psql('postgres', "BEGIN; $sql"))[2];
}

sub result_of
{
	my ($sql) = @_;

	return $node->safe_psql('postgres', "BEGIN; $sql");
}

like(
	error_of('CREATE EXTENSION flash_am; CREATE EXTENSION flash_am_pgvector CASCADE'),
	qr/HINT:  Extension flash_am already provides/,
	'flash_am_pgvector after flash_am');

if (!result_of(q{SELECT 1 FROM pg_available_extensions WHERE name = 'vector'}))
{
	like(
		error_of('CREATE EXTENSION flash_am_pgvector'),
		qr/HINT:  Use CREATE EXTENSION flash_am,/,
		'flash_am_pgvector on a server without pgvector');
  SKIP: { skip 'pgvector is not installed', 1 }
	done_testing();
	exit;
}

my $pgvector_elsewhere = 'CREATE SCHEMA "Else where"; CREATE EXTENSION vector SCHEMA "Else where";';

like(
	error_of("$pgvector_elsewhere CREATE EXTENSION flash_am"),
	qr/HINT:  Use CREATE EXTENSION flash_am_pgvector/,
	'flash_am after pgvector');

is( result_of(
		qq{$pgvector_elsewhere CREATE EXTENSION flash_am_pgvector;
		SELECT count(*) FROM pg_amop
			JOIN pg_am ON pg_am.oid = amopmethod JOIN pg_operator ON pg_operator.oid = amopopr
		WHERE amname = 'flash_hnsw' AND oprnamespace = '"Else where"'::regnamespace}),
	10,
	"the classes use pgvector's operators, in a schema off the search path");

is( result_of(
		q{CREATE EXTENSION flash_am_pgvector CASCADE;
		SELECT required.extname
		FROM pg_depend
			JOIN pg_extension AS ours ON (classid, objid) = (ours.tableoid, ours.oid)
			JOIN pg_extension AS required ON (refclassid, refobjid) = (required.tableoid, required.oid)
		WHERE ours.extname = 'flash_am_pgvector'}),
	'vector',
	'CASCADE installs pgvector and records the dependency that orders a dump');

done_testing();
