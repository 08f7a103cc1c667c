# Shards on two Citus workers. docs/operations.md quotes from this.
use strict;
use warnings;

use Nearest;
use Shards qw(start_server addresses_of documents merged_ok filtered_ok);
use Test::More;

my $coordinator = start_server('citus_coordinator');
plan skip_all => 'Citus is not installed' if !has_extension($coordinator, 'citus');

# The nodes reach each other through their sockets, and nothing else.
my @settings = (
	'shared_preload_libraries = citus',
	'citus.enable_statistics_collection = off',
	"citus.local_hostname = '@{[ $coordinator->host ]}'",
	"citus.node_conninfo = 'sslmode=disable'",
	'citus.explain_distributed_queries = off',
	'citus.override_table_visibility = off',
	"citus.show_shards_for_app_name_prefixes = '*'",
	'max_connections = 40');
$coordinator->append_conf('postgresql.conf', $_) for @settings;
$coordinator->restart;
my @workers = map { start_server("citus_worker$_", @settings) } 1, 2;
$_->safe_psql('postgres', 'CREATE EXTENSION citus') for $coordinator, @workers;
$coordinator->safe_psql('postgres',
	"SELECT citus_set_coordinator_host('@{[ $coordinator->host ]}', @{[ $coordinator->port ]})");

$coordinator->safe_psql(
	'postgres', q{
	SELECT citus_add_node(:'host1', :port1);
	SELECT citus_add_node(:'host2', :port2);

	CREATE EXTENSION flash_am;
	CREATE TABLE documents (id bigint PRIMARY KEY, category integer, embedding vector(8));
	SELECT create_distributed_table('documents', 'id', shard_count => 2);
	CREATE INDEX ON documents USING flash_hnsw (embedding vector_cosine_ops);
	}, extra_params => [ addresses_of(@workers) ]);
$coordinator->safe_psql(
	'postgres', qq{
	INSERT INTO documents @{[ documents(3000) ]};
	ANALYZE documents});

sub each_shard_ok
{
	my ($name) = @_;

	is( $coordinator->safe_psql(
			'postgres', q{
			SELECT result FROM run_command_on_shards('documents', $$
				SELECT rows > 1024 AND untrained_rows = 0 AND heap_rows = rows
				FROM pg_index, flash_hnsw_stats(indexrelid), flash_hnsw_check(indexrelid)
				WHERE indrelid = '%s'::regclass AND NOT indisprimary $$)}),
		"t\nt",
		$name);
}

each_shard_ok('each shard has trained its own index');

# A width at which so few rows are searched exactly, so that any difference is the merge's.
$coordinator->safe_psql('postgres', 'ALTER INDEX documents_embedding_idx SET (ef_search = 200);');

my $query = q{SELECT id FROM documents ORDER BY embedding <=> :'query' LIMIT 10;};
merged_ok('Citus', $query, $coordinator, @workers);

my $filtered = q{SELECT id FROM documents WHERE category = 3 ORDER BY embedding <=> :'query' LIMIT 10;};
filtered_ok('Citus', $filtered, $coordinator, @workers);

$coordinator->safe_psql('postgres', 'REINDEX INDEX CONCURRENTLY documents_embedding_idx;');
each_shard_ok('each shard has rebuilt its index');
merged_ok('Citus, after REINDEX', $query, $coordinator, @workers);
SKIP:
{
	skip 'pgvector is not installed', 1 if !has_extension($coordinator, 'vector');
	is( $coordinator->safe_psql(
			'postgres', qq{
			DROP TABLE documents;
			DROP EXTENSION flash_am;
			CREATE EXTENSION vector;
			CREATE TABLE documents AS @{[ documents(100) ]};
			SELECT FROM create_distributed_table('documents', 'id', shard_count => 2);
			CREATE INDEX nearest ON documents USING hnsw (embedding vector_cosine_ops);
			CREATE EXTENSION flash_am_pgvector;
			SELECT flash_hnsw_migration('nearest') \\gexec
			SELECT result FROM run_command_on_shards('documents', \$\$
				SELECT string_agg(regexp_replace(index::text, '\\d', '', 'g') || ' ' || method, ', ')
				FROM flash_hnsw_compare('%s') \$\$)}),
		"nearest_ flash_hnsw\nnearest_ flash_hnsw",
		"flash_hnsw_migration replaces pgvector's index on each shard");
}

note('Citus ' . $coordinator->safe_psql('postgres', 'SHOW citus.version'));

done_testing();
