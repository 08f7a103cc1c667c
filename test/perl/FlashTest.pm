# What the TAP tests share: a server with seeded data generators, recall against an exact scan,
# and assertions on plans and on the health of an index. Tables have the columns id and v.
package FlashTest;

use strict;
use warnings;

use Digest::MD5 qw(md5_hex);
use Exporter qw(import);
use IndexScan;
use PostgreSQL::Test::Cluster;
use Test::More;

our @EXPORT = qw(
  %OPERATORS $FORCE_INDEX $FORCE_SORT
  pick start_node create_generators query error_of fetched_after_update stat_of
  measure_recall recall baseline_recall index_scan uses_index checks_clean
);

our %OPERATORS = (l2 => '<->', ip => '<#>', cosine => '<=>', l1 => '<+>');
our $FORCE_INDEX = 'SET enable_indexscan = on; SET enable_seqscan = off; SET enable_sort = off;';
our $FORCE_SORT = 'SET enable_indexscan = off; SET enable_seqscan = on; SET enable_sort = on;';

# Each generator depends on its arguments alone.
my $GENERATORS = <<'SQL';
-- Uniform between -scale and scale in each dimension. One round of hashing would leave the vectors
-- of nearby seeds alike.
CREATE FUNCTION noise(seed bigint, dims int, scale float8 DEFAULT 1) RETURNS vector
	LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN ARRAY(SELECT hashint8extended(hashint8extended(seed, 1), j) / 2::float8 ^ 63 * scale
		FROM generate_series(1, dims) j)::vector;

-- A member of the cluster around the centre of a topic.
CREATE FUNCTION near_topic(seed bigint, dims int, topic bigint, spread float8 DEFAULT 0.5)
	RETURNS vector LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN noise(-1 - topic, dims) + noise(seed, dims, spread);

-- A member of one of twenty clusters. A negative seed gives a vector far from them all.
CREATE FUNCTION embedding(seed bigint, dims int) RETURNS vector
	LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN near_topic(seed, dims, seed % 20);

CREATE FUNCTION filled(value float8, dims int) RETURNS vector
	LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN array_fill(value, ARRAY[dims])::vector;
SQL

# One of the arguments, at random.
sub pick
{
	my @choices = @_;

	return $choices[ rand @choices ];
}

sub create_generators
{
	my ($node, $database) = @_;

	$node->safe_psql($database // 'postgres', $GENERATORS);
}

# Start a server with the extension and the generators. Takes conf, as text, and init's options.
sub start_node
{
	my ($name, %options) = @_;
	my $conf = delete $options{conf} // '';
	my $node = PostgreSQL::Test::Cluster->new($name);

	$node->init(%options);
	$node->append_conf('postgresql.conf',
		"autovacuum = off\njit = off\nlog_statement = none\nshared_buffers = 128MB\n$conf");
	$node->start;
	$node->safe_psql('postgres', 'CREATE EXTENSION flash_am');
	create_generators($node);
	return $node;
}

sub query
{
	my ($node, $sql) = @_;

	return $node->safe_psql('postgres', $sql);
}

# The errors, warnings and notices that the statements raise.
sub error_of
{
	my ($node, $sql) = @_;

	return ($node->psql('postgres', $sql))[2];
}

sub stat_of
{
	my ($node, $index, $columns) = @_;

	return query($node, "SELECT $columns FROM flash_hnsw_stats('$index')");
}

# Measure, as measure_scans does, the share of the k nearest rows that the index finds; a row as near
# as the true k-th counts. Dies unless the plan uses the index. Options: queries (a SELECT of vectors;
# by default a hundred new embeddings), class, column, where, k, and set (statements to run first).
# Calls with reuse_truth promise that their tables have the same rows, and share the exact search.
sub measure_recall
{
	my ($node, $table, %options) = @_;
	my $column = $options{column} // 'v';
	my $queries = $options{queries} // qq{
		SELECT embedding(1000000000 + i, (SELECT max(vector_dims($column)) FROM
			(SELECT * FROM $table WHERE $column IS NOT NULL LIMIT 1) one))
		FROM generate_series(1, 100) i};
	my $distance = "$column $OPERATORS{ $options{class} // 'l2' }";
	my $nearest = sprintf 'SELECT id, %s q AS distance FROM %s WHERE %s ORDER BY 2 LIMIT %d',
	  $distance, $table, $options{where} // 'true', $options{k} // 10;
	my $truth = 'pg_temp.truth';

	$truth = 'truth_' . md5_hex($queries, $distance, map { $_ // '' } @options{qw(where k)})
	  if $options{reuse_truth};
	my $measured = measure_scans(
		node => $node,
		setup => qq{
			$FORCE_SORT
			CREATE TABLE IF NOT EXISTS $truth AS
				WITH queries (q) AS MATERIALIZED ($queries)
				SELECT q, bound, wanted FROM queries,
					LATERAL (SELECT max(distance) AS bound, count(*) AS wanted FROM ($nearest) n) exact;
			$FORCE_INDEX } . ($options{set} // ''),
		statement => qq{
			SELECT sum((SELECT count(DISTINCT id) FROM ($nearest) found WHERE distance <= bound))
				/ sum(wanted)
			FROM $truth},
		queries => "SELECT FROM $truth",
		whole_scan => "SELECT FROM $table ORDER BY $distance (SELECT q FROM $truth LIMIT 1)");

	die "the plan does not use the index:\n$measured->{plan}\n" if $measured->{plan} !~ index_scan();
	return $measured;
}

# Return the recall, and assert that it was not bought by reading much of the index. Takes the options
# of measure_recall, and work: the share that little_work_ok allows.
sub recall
{
	my ($node, $table, %options) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $measured = measure_recall($node, $table, %options);

	little_work_ok($measured, $options{work}, $table);
	return 0 + $measured->{value};
}

# The recall of a fresh serial build over the same rows. Takes the options of recall, and with.
sub baseline_recall
{
	my ($node, $table, %options) = @_;
	my $class = $options{class} // 'l2';
	my $column = $options{column} // 'v';
	my $with = $options{with} ? "WITH ($options{with})" : '';

	query(
		$node, qq{
		SET max_parallel_maintenance_workers = 0;
		SET maintenance_work_mem = '1GB';
		CREATE UNLOGGED TABLE baseline AS SELECT * FROM $table;
		CREATE INDEX ON baseline USING flash_hnsw (($column) vector_${class}_ops) $with});
	my $recall = recall($node, 'baseline', %options);
	query($node, 'DROP TABLE baseline');
	return $recall;
}

# Assert that the plan of a statement is a nearest-neighbour scan, after any settings.
sub uses_index
{
	my ($node, $sql, $name, $settings) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return like(query($node, ($settings // '') . "; EXPLAIN (COSTS OFF) $sql"), index_scan(), $name);
}

sub checks_clean
{
	my ($node, $index, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(error_of($node, "SELECT flash_hnsw_check('$index')"),
		'', $name // "$index passes flash_hnsw_check");
}

# The rows of a locking query whose snapshot is older than an update, which it so finds as it locks
# them. The server must allow a prepared transaction.
sub fetched_after_update
{
	my ($node, $update, $locking, $ef_search) = @_;

	query($node, "BEGIN; $update; PREPARE TRANSACTION 'update'");
	return query(
		$node, qq{
		BEGIN; SET flash_hnsw.ef_search = $ef_search; DECLARE c CURSOR FOR $locking;
		\\! psql -Xq -h @{[ $node->host ]} -p @{[ $node->port ]} -d postgres -c "COMMIT PREPARED 'update'"
		FETCH ALL FROM c});
}

1;
