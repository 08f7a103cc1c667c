# Random queries over skewed tenants, joins and policies, whose estimates are mostly wrong. Each may
# touch at most three times the buffers of the better of two forced plans, the ordered and the
# sorted, and must give as many rows as the sorted one, in order, each of which passes.
#
# FLASH_TEST_SEED picks other queries.
use strict;
use warnings;

use FlashTest;
use List::Util qw(max min);
use Test::More;

my $CASES = $ENV{FLASH_TEST_CASES} // 150;

# The buffers of the shortest walk, which a scan may always try. Where the better plan takes fewer,
# a query may take twice as many as that plan, and one such walk.
my $WALK = 100;

my $seed = $ENV{FLASH_TEST_SEED} // 1;
my $node = start_node('regret', conf => 'max_parallel_workers_per_gather = 0');

srand $seed;
note "seed $seed";

# Tenant n has about 1 / (n + 1) (n + 2) of the documents, so the first has half. The chunks of a
# document are alike. The vectors of chunks are in TOAST, and the rows of wide are as wide as others.
query(
	$node, q{
	CREATE TABLE tenants AS SELECT id, 'tenant ' || id AS name FROM generate_series(0, 400) id;
	CREATE TABLE members AS SELECT id AS tenant, 'user ' || id AS login FROM tenants;
	CREATE TABLE folders AS SELECT id, least(floor(1 / ((id + 0.5) / 1500)) - 1, 399)::int AS tenant FROM generate_series(0, 1499) id;
	CREATE TABLE documents AS SELECT d AS id, f.id AS folder, tenant, 'x' AS title
		FROM generate_series(0, 2999) d JOIN folders f ON f.id = d * 7 % 1500 ORDER BY d;
	CREATE TABLE chunks (id int, document int, tenant int, meta jsonb, v vector(512));
	ALTER TABLE chunks ALTER v SET STORAGE external;
	INSERT INTO chunks SELECT c, d.id, tenant,
		jsonb_build_object('lang', CASE WHEN c % 401 = 0 THEN 'la' WHEN c % 10 = 0 THEN 'de' ELSE 'en' END),
		(near_topic(c, 12, d.id)::real[] || array_fill(0::real, ARRAY[500]))::vector
	FROM generate_series(0, 8999) c JOIN documents d ON d.id = c / 3 ORDER BY c;
	CREATE TABLE wide (id int, document int, tenant int, meta jsonb, v vector(12), pad text);
	ALTER TABLE wide ALTER pad SET STORAGE plain;
	INSERT INTO wide SELECT id, document, tenant, meta, (v::real[])[1:12]::vector, repeat('x', 1500) FROM chunks;
	CREATE TABLE parts (LIKE wide INCLUDING STORAGE) PARTITION BY HASH (id);
	CREATE TABLE parts_0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE parts_1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO parts TABLE wide;
	CREATE UNIQUE INDEX ON tenants (name);
	CREATE INDEX ON members (login);
	CREATE INDEX ON folders (tenant);
	CREATE INDEX ON documents (tenant);
	CREATE INDEX ON documents (folder);
	CREATE FUNCTION me() RETURNS int STABLE LANGUAGE plpgsql AS $$BEGIN RETURN current_setting('app.tenant'); END$$;
	CREATE FUNCTION buffers(query text) RETURNS numeric LANGUAGE plpgsql AS $$
	DECLARE plan json;
	BEGIN
		EXECUTE 'EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) ' || query INTO plan;
		RETURN (plan->0->'Plan'->>'Shared Hit Blocks')::numeric + (plan->0->'Plan'->>'Shared Read Blocks')::numeric;
	END $$});
query($node, "ALTER TABLE $_ ADD PRIMARY KEY (id)") for qw(tenants folders documents chunks wide parts);

my %POLICIES = (
	by_equality => 'tenant = (SELECT me())',
	by_membership => q{tenant IN (SELECT tenant FROM members WHERE login = 'user ' || (SELECT me()))},
	by_parent => 'document IN (SELECT id FROM documents WHERE tenant = (SELECT me()))',
	by_existence => 'EXISTS (SELECT FROM documents d WHERE d.id = document AND d.tenant = (SELECT me()))');
query($node, "CREATE ROLE $_") for keys %POLICIES;
for my $table (qw(chunks wide parts))
{
	query(
		$node, qq{
		CREATE INDEX ON $table USING flash_hnsw (v);
		CREATE INDEX ON $table (tenant);
		CREATE INDEX ON $table (document);
		ALTER TABLE $table ENABLE ROW LEVEL SECURITY;}
		  . join '', map { "CREATE POLICY $_ ON $table TO $_ USING ($POLICIES{$_});" } sort keys %POLICIES);
}
query(
	$node, q{
	ALTER TABLE documents ENABLE ROW LEVEL SECURITY;
	CREATE POLICY own ON documents USING (tenant = (SELECT me()));
	GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC;
	VACUUM ANALYZE});

# Ways to name a tenant's rows of t. TENANT is a constant or a sub-select.
my @JOINS = (
	'WHERE t.tenant = TENANT',
	'JOIN documents d ON d.id = document WHERE d.tenant = TENANT',
	q{JOIN tenants n ON n.id = t.tenant WHERE name = 'tenant ' || TENANT},
	'JOIN documents d ON d.id = document JOIN folders f ON f.id = folder WHERE f.tenant = TENANT',
	q{JOIN documents d ON d.id = document JOIN folders f ON f.id = folder JOIN tenants n ON n.id = f.tenant
		WHERE name = 'tenant ' || TENANT},
	'LEFT JOIN documents d ON d.id = document AND d.id % 2 = 0 WHERE t.tenant = TENANT',
	q{JOIN documents d ON d.id = document WHERE title || '' = 'x' AND d.id + 0 = d.id AND d.tenant >= TENANT},
	'WHERE EXISTS (SELECT FROM documents d, folders f WHERE d.id = document AND f.id = folder AND f.tenant = TENANT)',
	'WHERE document IN (SELECT id FROM documents WHERE tenant = TENANT GROUP BY id HAVING count(*) > 0)');
my @CONDITIONS = ('true', 'true', 'true', (map { "meta->>'lang' = '$_'" } qw(en en de la fr)), 'DISTANCE < 1.5', 'DISTANCE > 1.5');

sub random_case
{
	my $table = pick(qw(chunks chunks wide wide parts));
	my $tenant = pick(0, 0, 0, 1, 3, 9, 25, 70, 399, 400);
	my $role = pick('', '', pick(sort keys %POLICIES));
	my $rows = "FROM $table t " . ($role ? pick('WHERE true', 'WHERE true', @JOINS[ 1, 3 ]) : pick(@JOINS)) . ' AND ' . pick(@CONDITIONS);
	my %text = (
		TENANT => pick($tenant, '(SELECT me())'),
		DISTANCE => sprintf('v <-> (SELECT (noise(%d, 12)::real[] || array_fill(0::real, ARRAY[%d]))::vector)',
			-1 - int rand 3000, $table eq 'chunks' ? 500 : 0));

	return {
		session => "SET app.tenant = $tenant;" . ($role ? " SET ROLE $role;" : ''),
		rows => $rows =~ s/\b(TENANT|DISTANCE)\b/$text{$1}/gr,
		distance => $text{DISTANCE},
		limit => pick(1, 10, 10, 10, 40)
	};
}

my %winners;
for my $number (1 .. $CASES)
{
	my $case = random_case();
	my ($sql, $sorted_sql) =
	  map { "SELECT t.id, ($case->{distance}) $_ AS d $case->{rows} ORDER BY d LIMIT $case->{limit}" } '', '+ 0';
	my ($plan, $figures) = split /^figures\n/m, query(
		$node, qq{
		$case->{session} EXPLAIN (ANALYZE, BUFFERS, TIMING OFF) $sql; SELECT 'figures';
		SELECT count(*) FROM ($sorted_sql) s;
		WITH s AS MATERIALIZED ($sql)
		SELECT count(DISTINCT id), ARRAY(SELECT d FROM s) = ARRAY(SELECT d FROM s ORDER BY d + 0),
			coalesce(array_agg(id) <@ ARRAY(SELECT t.id $case->{rows}), true), count(*) FROM s;
		SELECT buffers(\$q\$$sql\$q\$); SELECT buffers(\$q\$$sorted_sql\$q\$);
		SET enable_sort = off; SELECT buffers(\$q\$$sql\$q\$)});
	my ($count, $answer, $used, $sorted, $ordered) = split /\n/, $figures;
	my $best = min($sorted, $ordered);

	$winners{$1}++ if $plan =~ /Winner: (\w+)/;
	is($answer, "$count|t|t|$count", "query $number: the rows") or diag "$case->{session} $sql";
	cmp_ok($used, '<=', 2 * $best + max($best, $WALK), "query $number: $used buffers, for $sorted sorted and $ordered ordered")
	  or diag "$case->{session} $sql\n$plan";
}
cmp_ok($winners{$_} // 0, '>', $CASES / 15, "the $_ plan wins some of the races") for qw(ordered sorted);

done_testing();
