# Each earlier version of either extension installs as it was released, works with this library, and
# updates to what a fresh install has. No script binds to an object of another role.
use strict;
use warnings;

use Catalogue qw(extensions_of);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

# The columns that flash_hnsw_stats has in each.
my %RELEASES = ('1.0.0' => 19, '1.1.0' => 22);

my $catalog = slurp_file('test/fixtures/catalog.sql');
my $node = PostgreSQL::Test::Cluster->new('update');
$node->init;
$node->append_conf('postgresql.conf', 'jit = off');
$node->start;
$node->safe_psql('postgres', 'CREATE ROLE monitor; CREATE ROLE stranger');

sub new_database
{
	my ($name, $sql) = @_;

	$node->safe_psql('postgres', "CREATE DATABASE $name");
	$node->safe_psql($name, $sql);
	return $name;
}

sub lines
{
	my ($text) = @_;

	return [ split /\n/, $text ];
}

sub test_update
{
	my ($extension, $version, $fresh) = @_;
	my $name = "$extension $version";
	my $old = new_database($name =~ s/\W/_/gr, "CREATE EXTENSION $extension VERSION '$version' CASCADE");
	my $update = "ALTER EXTENSION $extension UPDATE";

	is_deeply(
		lines($node->safe_psql($old, $catalog)),
		lines(slurp_file("test/fixtures/version$version/$extension.txt")),
		"$name: it is as released");
	is_deeply(
		lines($node->safe_psql($old, "BEGIN; $update; $catalog")),
		lines($node->safe_psql($fresh, $catalog)),
		"$name: updated, it equals a fresh install");

	$node->safe_psql(
		$old, q{
		CREATE TABLE items AS SELECT id, ARRAY[id, id % 7]::vector(2) AS v FROM generate_series(1, 1100) id;
		CREATE INDEX items_v ON items USING flash_hnsw (v);
		INSERT INTO items VALUES (0, '[0,0]');
		CREATE VIEW health AS SELECT * FROM flash_hnsw_stats('items_v');
		REVOKE ALL ON FUNCTION flash_hnsw_stats FROM PUBLIC;
		GRANT EXECUTE ON FUNCTION flash_hnsw_stats TO monitor});
	my $use = q{
		SET enable_seqscan = off;
		SELECT id FROM items ORDER BY v <-> '[0,0]' LIMIT 2;
		SELECT rows, generation > 0, (SELECT count(*) FROM json_each(to_json(health))) FROM health;
		SELECT heap_rows, flash_hnsw_recall('items_v', 5) > 0.9 FROM flash_hnsw_check('items_v');
		SELECT has_function_privilege(role, 'flash_hnsw_stats(regclass)', 'EXECUTE')
		FROM unnest('{monitor,stranger}'::name[]) AS role;};
	my $answers = "0\n1\n1101|t|$RELEASES{$version}\n1101|t\nt\nf";

	is($node->safe_psql($old, $use), $answers, "$name: the library works before the update");
	is( $node->safe_psql($old, "$use $update; $use SELECT format > 0 FROM flash_hnsw_stats('items_v')"),
		"$answers\n$answers\nt",
		"$name: the update gives the new columns, and keeps views and grants");

	my $dump = PostgreSQL::Test::Utils::tempdir() . '/dump.sql';
	system_or_bail('pg_dump', '-f', $dump, $node->connstr($old));
	is($node->safe_psql(new_database("restored_$old", slurp_file($dump)), $use),
		$answers, "$name: so does a dump");
}

sub test_schemas
{
	my ($extension) = @_;
	my $odd = q{"100% 'odd' $statements$ @extschema@"};

	is( $node->safe_psql(
			'postgres', qq{
			BEGIN; CREATE SCHEMA first; CREATE SCHEMA $odd; SET search_path = first, public;
			CREATE EXTENSION $extension VERSION '1.0.0' SCHEMA first CASCADE;
			ALTER EXTENSION $extension SET SCHEMA $odd;
			ALTER EXTENSION $extension UPDATE;
			ALTER EXTENSION $extension SET SCHEMA public;
			SELECT DISTINCT (pg_identify_object(classid, objid, 0)).schema
			FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
			WHERE extname = '$extension' AND classid IN ('pg_proc'::regclass, 'pg_opclass'::regclass);
			SHOW search_path}),
		"public\nfirst, public",
		"$extension: it moves between schemas, and leaves the search path alone");
}

sub test_strangers
{
	my $database = new_database(
		'strangers', q{
		CREATE EXTENSION vector;
		CREATE SCHEMA mine AUTHORIZATION stranger;
		SET ROLE stranger;
		CREATE FUNCTION mine.l2_distance(vector, vector) RETURNS float8 LANGUAGE sql RETURN 0;
		CREATE OPERATOR mine.<=> (LEFTARG = vector, RIGHTARG = vector, FUNCTION = mine.l2_distance);
		CREATE DOMAIN mine.halfvec AS halfvec;
		RESET ROLE;
		CREATE EXTENSION flash_am_pgvector VERSION '1.0.0' SCHEMA mine});

	is( $node->safe_psql($database, $catalog) =~ s/mine\.(?=flash_hnsw|\w+_ops)//gr . "\n",
		slurp_file('test/fixtures/version1.0.0/flash_am_pgvector.txt'),
		"the scripts pass over a stranger's type, operator and function");

	# What the released script made of that schema.
	$node->safe_psql(
		$database, q{
		UPDATE pg_amproc SET amproc = 'mine.l2_distance'::regproc
		WHERE amproc = 'public.l2_distance(vector, vector)'::regprocedure});
	like(
		($node->psql($database, 'ALTER EXTENSION flash_am_pgvector UPDATE'))[2],
		qr/DETAIL:  They use function mine\.l2_distance\(public\.vector,public\.vector\)\.\n/,
		'the update refuses classes that were bound to one');
}

for my $extension (extensions_of($node))
{
	my $fresh = new_database("fresh_$extension", "CREATE EXTENSION $extension CASCADE");

	test_update($extension, $_, $fresh) for sort keys %RELEASES;
	test_schemas($extension);
	test_strangers() if $extension eq 'flash_am_pgvector';
}

done_testing();
