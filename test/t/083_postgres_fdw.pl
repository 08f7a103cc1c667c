# Shards on two servers, as foreign partitions. docs/operations.md quotes from this.
use strict;
use warnings;

use Nearest;
use Shards qw(start_server addresses_of documents merged_ok filtered_ok);
use Test::More;

my $coordinator = start_server('fdw_coordinator');
plan skip_all => 'postgres_fdw is not installed' if !has_extension($coordinator, 'postgres_fdw');
my @shards = map { start_server("fdw_shard$_") } 1, 2;

$_->safe_psql(
	'postgres', q{
	CREATE EXTENSION flash_am;
	CREATE TABLE documents (id bigint PRIMARY KEY, category integer, embedding vector(8));
	CREATE INDEX ON documents USING flash_hnsw (embedding vector_cosine_ops);
	}) for @shards;

$coordinator->safe_psql(
	'postgres', q{
	CREATE EXTENSION flash_am;
	CREATE EXTENSION postgres_fdw;

	CREATE SERVER shard1 FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
		host :'host1', port :'port1', dbname 'postgres', extensions 'flash_am',
		fetch_size '10', batch_size '1000', options '-c cursor_tuple_fraction=0.000001');
	CREATE SERVER shard2 FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
		host :'host2', port :'port2', dbname 'postgres', extensions 'flash_am',
		fetch_size '10', batch_size '1000', options '-c cursor_tuple_fraction=0.000001');
	CREATE USER MAPPING FOR CURRENT_USER SERVER shard1;
	CREATE USER MAPPING FOR CURRENT_USER SERVER shard2;

	CREATE TABLE documents (id bigint, category integer, embedding vector(8)) PARTITION BY HASH (id);
	CREATE FOREIGN TABLE documents1 PARTITION OF documents
		FOR VALUES WITH (MODULUS 2, REMAINDER 0) SERVER shard1 OPTIONS (table_name 'documents');
	CREATE FOREIGN TABLE documents2 PARTITION OF documents
		FOR VALUES WITH (MODULUS 2, REMAINDER 1) SERVER shard2 OPTIONS (table_name 'documents');
	}, extra_params => [ addresses_of(@shards) ]);
$coordinator->safe_psql('postgres', 'INSERT INTO documents ' . documents(3000));

for my $shard (@shards)
{
	is( $shard->safe_psql(
			'postgres', q{
			ANALYZE documents;
			SELECT rows > 1024, untrained_rows FROM flash_hnsw_stats('documents_embedding_idx')}),
		't|0',
		$shard->name . ' has trained its own index');
}

# A width at which so few rows are searched exactly, so that any difference is the merge's.
$_->safe_psql('postgres', 'ALTER INDEX documents_embedding_idx SET (ef_search = 200)') for @shards;

my $query = q{SELECT id FROM documents ORDER BY embedding <=> :'query' LIMIT 10;};
merged_ok('postgres_fdw', $query, $coordinator, @shards);

$coordinator->safe_psql('postgres', 'ANALYZE documents');
merged_ok('postgres_fdw, with statistics', $query, $coordinator, @shards);

my $filtered = q{SELECT id FROM documents WHERE category = 3 ORDER BY embedding <=> :'query' LIMIT 10;};
filtered_ok('postgres_fdw', $filtered, $coordinator, @shards);

my $plan = $coordinator->safe_psql(
	'postgres',
	"EXPLAIN (VERBOSE) $query",
	extra_params => ['--set=query=[1,2,3,4,5,6,7,8]']);
like($plan, qr/Merge Append.*(Remote SQL: [^\n]* ORDER BY .*){2}/s, 'the shards sort, and are merged');

done_testing();
