# flash_hnsw_migration replaces pgvector's indexes, whatever their definitions and wherever it stops.
use strict;
use warnings;

use IPC::Run;
use Nearest;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('migration');
$node->init;
$node->append_conf('postgresql.conf', "autovacuum = off\nallow_in_place_tablespaces = on");
$node->start;
plan skip_all => 'pgvector is not installed' if !has_extension($node, 'vector');

sub sql
{
	my ($sql) = @_;

	return $node->safe_psql('postgres', $sql);
}

# As in an interactive psql, an error does not stop the statements after it.
sub messages_of
{
	my ($sql) = @_;

	return ($node->psql('postgres', $sql, on_error_stop => 0))[2];
}

sub migration
{
	my ($index) = @_;

	return "SELECT flash_hnsw_migration('@{[ $index =~ s/'/''/gr ]}')";
}

sub catalog
{
	return sql(q{
		SELECT pg_get_indexdef(oid), reltablespace, obj_description(oid), relowner, indisvalid,
			(SELECT inhparent::regclass FROM pg_inherits WHERE inhrelid = oid)
		FROM pg_class JOIN pg_index ON indexrelid = oid WHERE oid >= 16384 AND relname !~ '^pg_toast'
		ORDER BY relname});
}

# The catalogs must differ in nothing but the access method. $before defaults to their state now.
sub migrates_ok
{
	my ($index, $name, $setup, $before) = @_;

	$before //= catalog();
	is(messages_of(($setup // '') . migration($index) . ' \gexec'), '', "$name: no statement fails");
	is( catalog() =~ s/USING flash_hnsw/USING hnsw/gr =~ s/ vector_l2_ops//gr,
		$before =~ s/USING (ivfflat|flash_hnsw)/USING hnsw/gr =~ s/ vector_l2_ops| WITH \(lists='4'\)//gr,
		"$name: the definitions stay");
	is(sql("SELECT count(*) FROM flash_hnsw_indexes WHERE index = \$x\$$index\$x\$::regclass AND valid"),
		1, "$name: it is a flash_hnsw index");
}

sub methods_on
{
	my ($table) = @_;

	return sql("SELECT string_agg(index || ' ' || method, ', ' ORDER BY index::text) FROM flash_hnsw_compare('$table', 1)");
}

sql(qq{
	CREATE EXTENSION vector;
	CREATE EXTENSION flash_am_pgvector;
	CREATE TABLESPACE "other place" LOCATION '';
	CREATE ROLE app;
	GRANT CREATE ON SCHEMA public TO app;
	CREATE TABLE small AS SELECT id, v::vector(8), 'x'::text AS tag FROM (@{[ points(1, 100) ]}) AS points});

my %definitions = (
	options => q{hnsw (v vector_cosine_ops) WITH (m = 8, ef_construction = 40) TABLESPACE "other place"},
	lists => 'ivfflat (v vector_ip_ops) WITH (lists = 4)',
	default_class => 'ivfflat (v) WITH (lists = 4)',
	half => 'hnsw ((v::halfvec(8)) halfvec_l1_ops)',
	signs => 'hnsw ((binary_quantize(v)::bit(8)) bit_hamming_ops) WITH (m = 8)',
	sign_lists => 'ivfflat ((binary_quantize(v::halfvec(8))::bit(8)) bit_hamming_ops) WITH (lists = 4)',
	sets => 'hnsw ((id::bit(16)) bit_jaccard_ops)',
	computed => 'hnsw ((subvector(v, 1, 4)::vector(4)) vector_l2_ops)',
	partial => q{hnsw (v vector_l1_ops) WHERE tag <> 'it''s $$ 100%' AND id > 0.1234567890123::float8},
	'n' x 63 => 'hnsw (v vector_l2_ops)');
for my $name (sort keys %definitions)
{
	sql("CREATE INDEX $name ON small USING $definitions{$name}");
	migrates_ok($name, substr($name, 0, 16),
		q{SET default_tablespace = 'other place'; SET extra_float_digits = -9;});
}
like(messages_of(migration('half') . ' \gexec'), qr/NOTICE: .* already a flash_hnsw/, 'a second run');

my $odd = q{"a'; DROP ""$$ $do1$ %s\\ :x"};
sql(qq{
	CREATE SCHEMA $odd;
	CREATE TABLE $odd."select" ($odd vector(3));
	CREATE INDEX $odd ON $odd."select" USING hnsw ($odd vector_ip_ops);
	COMMENT ON INDEX $odd.$odd IS 'it''s \$\$\n\\ \$do2\$'});
migrates_ok("$odd.$odd", 'odd names');

sql(q{
	CREATE INDEX taken ON small USING hnsw (v vector_ip_ops);
	CREATE TABLE taken_flash ();
	CREATE INDEX taken_flash1 ON small USING flash_hnsw (v vector_cosine_ops);
	CREATE INDEX taken_pgvector ON small (id)});
migrates_ok('taken', 'the working names are taken');

sql('CREATE INDEX sparse ON small USING hnsw ((v::sparsevec(8)) sparsevec_l2_ops)');
like(messages_of(migration('sparse')), qr/does not index type public.sparsevec/, 'sparsevec gets a reason');
like(messages_of(migration('taken_pgvector')), qr/not an hnsw or ivfflat index/, 'and a btree');
like(messages_of(migration('small')), qr/is not an index/, 'and a table');
like(messages_of('SELECT flash_hnsw_migration(1)'), qr/is not an index/, 'and nothing at all');

# A build that fails must not cost the old index, and a later run goes on from any statement.
sql(qq{
	CREATE FUNCTION sound(int) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS \$\$
		BEGIN ASSERT current_setting('application_name') <> 'fail'; RETURN true; END \$\$;
	SET ROLE app;
	CREATE TABLE items AS SELECT id, v::vector(8) FROM (@{[ points(1, 100) ]}) AS points});
my $create = 'DROP INDEX IF EXISTS nearest;
	CREATE INDEX nearest ON items USING hnsw (v vector_l2_ops) WHERE sound(id)';
my $fail = 'SET application_name = fail;';
sql($create);
my $before = catalog();
like(messages_of($fail . migration('nearest') . ' \gexec'), qr/old index stays/, 'the build fails');
is(methods_on('items'), 'nearest hnsw', 'and the old index stays');
migrates_ok('nearest', 'after a failed build', 'SET ROLE app;', $before);
for my $done (1, 2)
{
	sql("$create; @{[ migration('nearest') ]} LIMIT $done \\gexec");
	is(sql("SELECT count(*) FROM flash_hnsw_migration('nearest')"), 3 - $done, 'what is left to do');
	migrates_ok('nearest', "after statement $done", 'SET ROLE app;', $before);
}

# The query for every index meets the old index under its working name, and only has to drop it. A drop
# that was cancelled has left it invalid.
my ($every_index) = slurp_file('docs/migrating.md') =~ /^(SELECT flash_hnsw_migration\(indexrelid\).*?)\\gexec/ms;
for my $valid (qw(true false))
{
	sql("$create; @{[ migration('nearest') ]} LIMIT 2 \\gexec");
	sql("UPDATE pg_index SET indisvalid = $valid WHERE indexrelid = 'nearest_pgvector'::regclass");
	is(sql($every_index), 'DROP INDEX CONCURRENTLY public.nearest_pgvector', "a leftover, valid: $valid");
	sql("$every_index \\gexec");
	is(methods_on('items'), 'nearest flash_hnsw', 'the migration is finished');
}
sql('CREATE INDEX nearest_pgvector ON items USING hnsw (v vector_ip_ops)');
migrates_ok('nearest_pgvector', 'an index that only has the name of a leftover');
sql('DROP INDEX nearest_pgvector');

# Migration tools discard the rows.
sql($create);
like(messages_of($_ . migration('nearest')), qr/NOTICE: .*changes nothing until/, "a notice after $_")
  for 'BEGIN;', q{SET application_name = '';};

# Two levels of partitions, one of them with its columns in another order, and a foreign one.
sql(qq{
	CREATE TABLE parts (id int, v vector(8)) PARTITION BY RANGE (id);
	CREATE TABLE low (v vector(8), id int);
	ALTER TABLE parts ATTACH PARTITION low FOR VALUES FROM (0) TO (50);
	CREATE TABLE high PARTITION OF parts FOR VALUES FROM (50) TO (200) PARTITION BY HASH (id);
	CREATE TABLE even PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE odd PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO parts SELECT id, v FROM small;
	CREATE FOREIGN DATA WRAPPER none_at_all;
	CREATE SERVER nowhere FOREIGN DATA WRAPPER none_at_all;
	CREATE FOREIGN TABLE far PARTITION OF parts FOR VALUES FROM (-9) TO (0) SERVER nowhere;
	CREATE INDEX own_name ON odd USING hnsw (v vector_cosine_ops) WITH (m = 5) TABLESPACE "other place"
		WHERE sound(id);
	CREATE INDEX tree ON parts USING hnsw (v vector_cosine_ops) WITH (m = 9) WHERE sound(id);
	COMMENT ON INDEX tree IS 'root';
	COMMENT ON INDEX own_name IS 'leaf'});
like(messages_of(migration('own_name')), qr/HINT:  Pass "tree"/, 'a partition points to the root');
$before = catalog();
like(messages_of($fail . migration('tree') . ' \gexec'), qr/old index stays/, 'its build fails');
my $stale = sql(migration('tree')) =~ s/$/;/gmr;
like(
	messages_of("CREATE TABLE late PARTITION OF parts FOR VALUES FROM (200) TO (300); $stale"),
	qr/the partitions have changed/,
	'a partition comes meanwhile');
sql('DROP TABLE late');
migrates_ok('tree', 'partitions', q{SET default_tablespace = 'other place';}, $before);

# Indexes that match the new ones and are older, on each level. One is left by a build that failed.
my $old_tree = 'DROP INDEX tree; CREATE INDEX tree ON parts USING hnsw (v vector_cosine_ops) WHERE sound(id)';
my $matching = 'USING flash_hnsw (v vector_cosine_ops) WITH (m = 4) WHERE sound(id)';
sql("$old_tree; CREATE INDEX trial ON low $matching; CREATE INDEX unfinished ON ONLY high $matching");
messages_of("$fail CREATE INDEX CONCURRENTLY failed ON even $matching");
$before = catalog();
like(
	messages_of(migration('tree') . ' \gexec'),
	qr/public\.(low|high) has an older flash_hnsw index/,
	'beside a foreign partition, an older index is refused');
is(sql(q{SELECT amname FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relname = 'tree'}),
	'hnsw', 'and the old index stays');
sql('DROP FOREIGN TABLE far');
migrates_ok('tree', 'older and invalid indexes', '', $before);

for my $done (0 .. 3)
{
	sql($old_tree);
	$before = catalog();
	sql(migration('tree') . " LIMIT $done \\gexec");
	messages_of($fail . migration('tree') . ' LIMIT 1 \gexec') if $done < 3;
	migrates_ok('tree', "partitions, $done built", '', $before);
}
like(messages_of(migration('tree') . ' \gexec'), qr/NOTICE: .* already a flash_hnsw/, 'partitions, once more');

# A partition is exchanged after the call, so that their number is the same.
sql($old_tree);
$stale = sql(migration('tree')) =~ s/$/;/gmr;
sql('ALTER TABLE parts DETACH PARTITION low; CREATE TABLE late PARTITION OF parts FOR VALUES FROM (0) TO (50)');
sql('ALTER INDEX low_v_idx RENAME TO detached');
like(messages_of($stale), qr/cannot attach index "low_v_idx"/, 'a partition is exchanged meanwhile');
sql('DROP TABLE low; DROP INDEX even_v_idx_flash, odd_v_idx_flash;
	CREATE TABLE childless PARTITION OF parts FOR VALUES FROM (200) TO (300) PARTITION BY HASH (id)');
migrates_ok('tree', 'a partitioned partition that has none of its own');

# Other connections write and query, and check that the name never goes missing.
sql(qq{
	CREATE TABLE plain (id serial, v vector(8));
	CREATE TABLE split (id serial, v vector(8)) PARTITION BY HASH (id);
	CREATE TABLE split0 PARTITION OF split FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE split1 PARTITION OF split FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	CREATE TABLE stop ()});
for my $table (qw(plain split))
{
	my $script = $node->basedir . "/$table.sql";
	my $vector = 'ARRAY(SELECT random() FROM generate_series(1, 8))::vector';

	sql(qq{
		TRUNCATE stop;
		INSERT INTO $table (v) SELECT v FROM (@{[ points(1, 2200) ]}) AS points;
		CREATE INDEX ${table}_v ON $table USING hnsw (v vector_l2_ops) WITH (m = 8, ef_construction = 16);
		ANALYZE $table});
	append_to_file(
		$script, qq{
		INSERT INTO $table (v) VALUES ($vector);
		SELECT 1 / (count(*) / 10) FROM (SELECT FROM $table ORDER BY v <-> $vector LIMIT 10) AS found;
		SELECT 1 / count(*) FROM pg_indexes WHERE indexname = '${table}_v';
		SELECT CASE WHEN count(*) > 0 THEN 'stopped' ELSE '0' END::int FROM stop;});
	my $errors = '';
	my $clients = IPC::Run::start(
		[ qw(pgbench -n -c 2 -M prepared -R 200 -T 600 -f), $script, $node->connstr('postgres') ],
		'>', \my $report, '2>', \$errors);
	my $await_writes = sub {
		my $rows = sql("SELECT count(*) FROM $table");

		return $node->poll_query_until('postgres', "SELECT count(*) > $rows + 10 FROM $table");
	};

	$await_writes->();
	migrates_ok("${table}_v", "$table, in use");
	ok($await_writes->(), "$table: the clients go on");
	sql('INSERT INTO stop DEFAULT VALUES');
	$clients->finish;
	is_deeply([ $errors =~ /ERROR: .*?(\S+)$/mg ], [ ('"stopped"') x 2 ], "$table: and met no error");
	is( sql(qq{
			SELECT sum(heap_rows) = (SELECT count(*) FROM $table), min(recall) >= 0.95
			FROM flash_hnsw_compare('$table'), flash_hnsw_check(index)}),
		't|t',
		"$table: every row is indexed");
}

# While a long transaction keeps a partitioned index from being dropped, queries get through.
sql('DROP INDEX split_v; TRUNCATE split; CREATE INDEX split_v ON split USING hnsw (v vector_l2_ops)');
sql(migration('split_v') . ' LIMIT 2 \gexec');
my @psql = (qw(psql -Xq -v ON_ERROR_STOP=1), $node->connstr('postgres'));
my $holder = IPC::Run::start([ @psql, '-c', 'SELECT count(*), pg_sleep(600) FROM split' ], '2>', \my $ended);
my $sleeps = q{FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND query LIKE};
$node->poll_query_until('postgres', "SELECT count(*) = 1 $sleeps 'SELECT%'");
my $migrator = IPC::Run::start([ @psql, '-c', sql(migration('split_v')) ]);
ok($node->poll_query_until('postgres', "SELECT count(*) = 1 $sleeps 'DO%'"), 'the drop steps back');
is(sql('SELECT count(*) FROM split'), 0, 'a query gets through');
sql("SELECT pg_cancel_backend(pid) $sleeps 'SELECT%'");
$holder->finish;
ok($migrator->finish, 'the drop succeeds in the end');
is(methods_on('split'), 'split0_v_idx flash_hnsw, split1_v_idx flash_hnsw', 'with both partitions');

done_testing();
