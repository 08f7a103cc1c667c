# Random tables, conditions, limits and plans, against a sequential scan and a sort. No row may be
# wrong, doubled, missing from a short answer or out of order. FLASH_TEST_SEED picks other cases.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $seed = $ENV{FLASH_TEST_SEED} // 1;
my $CASES = 60;
my $node = start_node('differential');

srand $seed;
note "seed $seed";

# `body` gives id and score for $1, and is ordered by `sorting`. Returns what is wrong, the answer's
# rows that are as good as the true ones, its length, and how the plan ran.
query(
	$node, <<'SQL');
CREATE FUNCTION compare(body text, sorting text, most bigint, skip bigint, q vector, settings text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	ids int[]; scores float8[]; true_ids int[]; true_scores float8[]; ascending float8[];
	plan text; answer record; fault text; worst float8; good int;
	call text := format('EXECUTE nearest (%L, %L, %L)', q, most, skip);
	direction text := CASE WHEN sorting LIKE '%DESC%' THEN substring(sorting FROM 'DESC.*') ELSE '' END;
BEGIN
	SET LOCAL enable_indexscan = off;
	EXECUTE format('SELECT array_agg(id ORDER BY score %1$s, id), array_agg(score ORDER BY score %1$s, id)
		FROM (%2$s) s', direction, body) INTO true_ids, true_scores USING q;
	SET LOCAL enable_indexscan = on;
	EXECUTE settings;
	EXECUTE format('PREPARE nearest (vector, bigint, bigint) AS %s ORDER BY %s LIMIT %s OFFSET %s', body, sorting,
		CASE WHEN most % 2 = 0 THEN most::text ELSE '$2' END, CASE WHEN skip = 0 THEN '0' ELSE '$3' END);
	FOR answer IN EXECUTE call LOOP
		ids := ids || answer.id; scores := scores || answer.score;
	END LOOP;
	EXECUTE 'EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) ' || call INTO plan;
	DEALLOCATE nearest;

	EXECUTE format('SELECT array_agg(s ORDER BY s %s) FROM unnest($1) s', direction) INTO ascending USING scores;
	fault := CASE
		WHEN coalesce(cardinality(ids), 0) <> least(most, greatest(coalesce(cardinality(true_ids), 0) - skip, 0))
			THEN format('%s rows of %s', cardinality(ids), cardinality(true_ids))
		WHEN EXISTS (SELECT * FROM unnest(ids, scores) EXCEPT ALL SELECT * FROM unnest(true_ids, true_scores))
			THEN 'a wrong or doubled row'
		WHEN scores IS DISTINCT FROM ascending THEN 'out of order' END;
	SELECT count(*) INTO good FROM (SELECT unnest(scores) INTERSECT ALL SELECT unnest(true_scores[:skip + most])) s;
	RETURN concat(fault, '|', good, '|', coalesce(cardinality(ids), 0), '|',
		substring(plan FROM '"Strategy": "([^"]*)"'), CASE WHEN plan LIKE '%FlashScan%Bitmap%' THEN ' bitmap' END,
		CASE WHEN plan LIKE '%Join Keys%' THEN ' join' END, CASE WHEN plan LIKE '%Key Cond%' THEN ' keys' END);
END $$;
CREATE TABLE grants AS SELECT id AS tenant, id % 10 AS member FROM generate_series(0, 99) id;
ANALYZE grants;
SQL

# Rows are deleted and updated after the build, some with a VACUUM to follow and some without.
sub create_table
{
	my ($class, $rows, $kind, @indexes) = @_;
	my $salt = int rand 1e6;
	my $columns = 'id int, tenant int, meta jsonb, note text, flag bool, v vector(8)';
	my $create =
	  $kind eq 'partitioned'
	  ? qq{CREATE TABLE t ($columns) PARTITION BY RANGE (id);
		CREATE TABLE t1 PARTITION OF t FOR VALUES FROM (0) TO (4);
		CREATE TABLE t2 PARTITION OF t FOR VALUES FROM (4) TO (1500);
		CREATE TABLE t3 (v vector(8), flag bool, note text, meta jsonb, tenant int, id int);
		ALTER TABLE t ATTACH PARTITION t3 DEFAULT}
	  : "CREATE UNLOGGED TABLE t ($columns) WITH (fillfactor = 90)";
	my $keyless = $kind eq 'keyless' ? 'WHEN id % 53 = 0 THEN NULL WHEN id % 101 = 0 THEN filled(0, 8)' : '';
	my $keys = (grep { $_ eq 'keys' } @indexes) ? q{, tenant, id, (meta->>'lang'), ((meta->>'tag')::int), flag} : '';
	my $others =
	  (grep { $_ eq 'others' } @indexes)
	  ? 'CREATE INDEX ON t (id); CREATE INDEX ON t (tenant); CREATE INDEX ON t USING gin (meta);'
	  : '';

	query(
		$node, qq{
		DROP TABLE IF EXISTS t; $create;
		INSERT INTO t SELECT id, nullif(abs(hashint4(id + $salt)) % 101, 100),
			jsonb_build_object('tag', id % 7, 'lang', CASE WHEN id % 10 = 0 THEN 'de' ELSE 'en' END), repeat('x', 400),
			nullif(id % 9, 0) < 3,
			CASE $keyless WHEN id % 97 = 0 THEN noise(1, 8) ELSE embedding(id + 20 * $salt, 8) END
		FROM generate_series(1, $rows) id;
		CREATE INDEX ON t USING flash_hnsw (v vector_${class}_ops $keys) WITH (m = 8);
		$others
		DELETE FROM t WHERE hashint4(id) % 11 = 0;
		UPDATE t SET note = 'y' WHERE id % 9 = 0;
		VACUUM ANALYZE t;
		UPDATE t SET note = 'z' WHERE id % 6 = 0;
		UPDATE t SET tenant = tenant + 1 WHERE id % 31 = 0;
		DELETE FROM t WHERE hashint4(id) % 13 = 1});
}

sub random_condition
{
	my ($distance, $rows) = @_;
	my $n = int rand 100;
	my $radius = "(SELECT ($distance) + 0 FROM t ORDER BY 1 OFFSET " . pick(0, 3, 12, 200) . ' LIMIT 1)';

	return pick(
		"tenant = $n", "tenant < $n", "tenant = ANY ('{1,2,$n}')", 'tenant IS NULL',
		"(tenant = $n OR id < 90)", 'id > ' . int(0.95 * $rows), 'id % 20 = 3', "id % 500 = $n", 'id + 0 < 0',
		"$n < tenant", 'flag', 'NOT flag', 'flag IS NOT TRUE', "tenant <> ALL ('{1,$n}')", "tenant = (SELECT ${n}::bigint)",
		'tenant IN (' . join(', ', map { int rand 100 } 1 .. 20) . ', NULL)', q{meta->>'lang' IN ('de', 'fr')},
		"id IN (SELECT (tenant * 37 + $n)::bigint FROM grants)",
		q{meta->>'lang' = 'en'}, q{meta @> '{"lang": "de"}'}, "(meta->>'tag')::int = $n % 7",
		q{jsonb_path_match(meta, '$.tag > 4')}, q{note = 'z'}, 'v IS NOT NULL', 'id % 3 > random() * 0',
		"tenant IN (SELECT tenant FROM grants WHERE member = $n % 10)",
		"tenant NOT IN (SELECT tenant FROM grants WHERE member = $n % 10)",
		"EXISTS (SELECT FROM grants WHERE grants.tenant = t.tenant AND member + tenant < $n)",
		"$distance < $radius", "$radius >= $distance", "$distance > $radius",
		"1 - ($distance) >= 1 - $radius", "($distance) * -2 + 1 > $radius * -2 + 1");
}

sub random_case
{
	my ($class, $rows) = @_;
	my $distance = "v $OPERATORS{$class} \$1";
	my $where = join ' AND ', 'true', map { random_condition($distance, $rows) } 1 .. pick(0, 1, 1, 1, 2, 2);
	my $from = pick(('t') x 5, 't JOIN (SELECT tenant FROM grants WHERE member = 3) g USING (tenant)');
	my ($score, $sorting) = @{ pick(
			([ $distance, 'score' ]) x 5, [ $distance, 'score, id' ],
			[ "1 - ($distance)", 'score DESC' ], [ "-($distance)", 'score DESC NULLS LAST' ]) };
	my $query = pick(('embedding(' . int(1e8 + rand 1e6) . ', 8)') x 20, 'NULL', 'filled(0, 8)', 'noise(1, 8)');

	# A narrow search makes rows late. It may also lose some under a threshold, which is not a fault.
	my $width = $where =~ /OFFSET/ ? 200 : pick(0, 0, 1);
	my $settings = join '; ', 'SET LOCAL flash_hnsw.rewrite_order = on', "SET LOCAL flash_hnsw.ef_search = $width",
	  'SET LOCAL plan_cache_mode = ' . pick('force_generic_plan', 'force_custom_plan'),
	  map { 'SET LOCAL ' . pick('enable_seqscan = off', 'enable_sort = off', 'enable_bitmapscan = off',
			'enable_material = off', q{work_mem = '64kB'}) } 1 .. pick(0, 1, 2);

	return sprintf 'SELECT compare($q$%s$q$, $q$%s$q$, %d, %d, %s, $q$%s$q$);',
	  "SELECT id, $score AS score FROM $from WHERE $where", $sorting, pick(1, 5, 10, 10, 10, 37, 200, 2001),
	  pick(0, 0, 0, 7, 150), $query, $settings;
}

my %ways;
for my $table (
	[qw(l2 6000 plain others)], [qw(cosine 6000 keyless keys others)], [qw(ip 5000 partitioned keys others)],
	[qw(l1 3000 keyless others)], [qw(cosine 700 plain keys others)], [qw(l2 12000 plain keys)])
{
	my ($class, $rows) = @$table;
	my ($found, $wanted, @faults) = (0, 0);

	create_table(@$table);
	my @cases = map { random_case($class, $rows) } 1 .. $CASES;
	my @results = split /\n/, query($node, join "\n", @cases);
	for my $i (0 .. $#cases)
	{
		my ($fault, $good, $count, $way) = split /\|/, $results[$i], -1;

		push @faults, "$fault: $cases[$i]" if $fault;
		$ways{$_}++ for split /[, ]+/, $way;
		$found += $good / $count if $count;
		$wanted++ if $count;
	}
	is(join("\n", @faults), '', "@$table: every answer is right");
	cmp_ok($found / $wanted, '>=', 0.95, "@$table: recall");
}
cmp_ok($ways{$_} // 0, '>=', $_ eq 'steered' ? 1 : 10, "the cases cover: $_") for qw(walk steered sketches exact bitmap join keys);

done_testing();
