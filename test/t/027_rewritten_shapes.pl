# What rewrite_order hands to the index: each form of query must find its rows, at no more than three
# times the buffers of a plain query for as many. The rest must stay exact.
use strict;
use warnings;

use FlashTest;
use IndexScan;
use Test::More;

my $node = start_node('shapes', conf => 'shared_buffers = 256MB');

# All pages stay in shared_buffers. A document has four chunks, which lie near each other.
query(
	$node, q{
	CREATE UNLOGGED TABLE chunks (id int PRIMARY KEY, document int, tenant int, day date, v vector(24), pad text);
	ALTER TABLE chunks ALTER pad SET STORAGE plain;
	INSERT INTO chunks SELECT id, id / 4, id % 11, date '2020-01-01' + id % 1000,
		embedding(id / 4, 24) + noise(100000 + id, 24, 0.4), repeat('x', 1500)
	FROM generate_series(1, 8000) id;
	CREATE TABLE parts (LIKE chunks INCLUDING ALL) PARTITION BY HASH (id);
	CREATE UNLOGGED TABLE parts_0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE UNLOGGED TABLE parts_1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO parts TABLE chunks;
	CREATE INDEX by_cosine ON chunks USING flash_hnsw (v vector_cosine_ops) WITH (rewrite_order);
	CREATE INDEX by_product ON chunks USING flash_hnsw (v vector_ip_ops) WITH (rewrite_order);
	CREATE INDEX ON parts USING flash_hnsw (v vector_cosine_ops) WITH (rewrite_order);
	CREATE INDEX ON chunks (day);
	CREATE INDEX ON parts (day);
	CREATE TABLE documents AS SELECT id, 'title ' || id AS title, id % 7 > 0 AS open FROM generate_series(0, 2000) id;
	ALTER TABLE documents ADD PRIMARY KEY (id);
	CREATE TABLE labels AS SELECT id AS chunk, label FROM chunks, generate_series(1, id % 3) label;
	CREATE INDEX ON labels (chunk);
	CREATE TABLE searches AS SELECT id, 'search ' || id AS name, embedding(50000 + id, 24) AS v FROM generate_series(1, 6) id;
	ALTER TABLE searches ADD PRIMARY KEY (id), ADD UNIQUE (name), ADD radius float8;
	UPDATE searches s SET radius = (SELECT v <=> s.v FROM chunks ORDER BY (v <=> s.v) + 0 OFFSET 20 LIMIT 1);
	CREATE FUNCTION embed(search int) RETURNS vector VOLATILE LANGUAGE plpgsql
		AS 'BEGIN RETURN embedding(50000 + search, 24); END';

	CREATE ROLE reader;
	GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader;
	ALTER TABLE chunks ENABLE ROW LEVEL SECURITY;
	ALTER TABLE searches ENABLE ROW LEVEL SECURITY;
	CREATE POLICY some_tenants ON chunks USING (tenant IN (SELECT generate_series(0, 7)));
	CREATE POLICY own ON searches USING (id > 0);

	-- The rows of a statement whose parameters are a vector, a number of rows, a radius and a search's id.
	CREATE FUNCTION run(query text, search searches, prefix text DEFAULT '') RETURNS text[] LANGUAGE plpgsql AS $$
	DECLARE
		answer text[];
		found record;
	BEGIN
		EXECUTE 'PREPARE statement (vector, int, float8, int) AS ' || query;
		FOR found IN EXECUTE format('%s EXECUTE statement (%L, 10, %s, %s)', prefix, search.v, search.radius, search.id) LOOP
			answer := answer || found::text;
		END LOOP;
		DEALLOCATE statement;
		RETURN answer;
	END $$;
	CREATE FUNCTION buffers(query text, search searches) RETURNS int LANGUAGE sql RETURN substring(
		run(query, search, 'EXPLAIN (ANALYZE, BUFFERS, VERBOSE, TIMING OFF)')::text FROM 'shared hit=(\d+)')::int;
	CREATE FUNCTION exact(query text, search searches) RETURNS text[] LANGUAGE sql
		SET flash_hnsw.rewrite_order = off SET flash_hnsw.custom_scan = off SET enable_indexscan = off
		RETURN run(query, search);
	CREATE TABLE truth (role name, shape text, id int, answer text[]);
	GRANT ALL ON truth TO reader});
query($node, 'VACUUM ANALYZE');

my $D = '(c.v <=> $1)';
my $JOINED = 'JOIN documents ON documents.id = document';

# Each has a query, in which T is the table, and the rest of a plain query for as many rows.
my @SHAPES = (
	[ 'the best chunks', "SELECT document, min($D) FROM T GROUP BY 1 ORDER BY 2 LIMIT \$2", 'LIMIT 15' ],
	[ 'by similarity', "SELECT document FROM T GROUP BY 1 ORDER BY max(1 - $D) DESC, 1 LIMIT 10", 'LIMIT 15' ],
	[ 'by a function of the least', "SELECT document FROM T GROUP BY 1 ORDER BY 1 - min($D) DESC LIMIT 10", 'LIMIT 15' ],
	[
		'with a join and HAVING',
		"SELECT title FROM T $JOINED WHERE open GROUP BY documents.id HAVING min($D) < 2 ORDER BY min($D) LIMIT 10",
		"$JOINED WHERE open LIMIT 15"
	],
	[
		'DISTINCT ON',
		"SELECT * FROM (SELECT DISTINCT ON (document) id, $D AS d FROM T ORDER BY document, d) s ORDER BY d LIMIT \$2",
		'LIMIT 15'
	],
	[
		'DISTINCT ON in a CTE, joined afterwards',
		"WITH best AS (SELECT DISTINCT ON (document) document, 1 - $D AS score FROM T ORDER BY document, $D, id)
		SELECT title FROM best $JOINED WHERE open ORDER BY score DESC LIMIT 10",
		"$JOINED WHERE open LIMIT 15"
	],
	[
		'the first of each partition',
		"SELECT id FROM (SELECT id, $D AS d, row_number() OVER (PARTITION BY document ORDER BY $D) AS n FROM T) s
		WHERE n = 1 ORDER BY d LIMIT 10",
		'LIMIT 15'
	],
	[
		'the best chunk by array_agg',
		"SELECT (array_agg(id ORDER BY $D))[1] FROM T GROUP BY document ORDER BY min($D) LIMIT 10", 'LIMIT 15'
	],
	[ 'a threshold in HAVING', "SELECT document FROM T GROUP BY 1 HAVING min($D) < \$3 ORDER BY min($D) LIMIT 50", 'LIMIT 20' ],
	[
		'a threshold over DISTINCT ON',
		"SELECT id FROM (SELECT DISTINCT ON (document) id, 1 - $D AS score FROM T ORDER BY document, $D) s
		WHERE score > 1 - \$3 ORDER BY score DESC LIMIT 50",
		'LIMIT 20'
	],
	[
		'the distance computed again above',
		"SELECT id FROM (SELECT DISTINCT ON (document) * FROM T ORDER BY document, $D) c ORDER BY $D LIMIT 10", 'LIMIT 15'
	],
	[ 'DISTINCT over a join', "SELECT DISTINCT id, $D FROM T JOIN labels ON chunk = id ORDER BY 2 LIMIT 10", 'JOIN labels ON chunk = id LIMIT 15' ],
	[ 'a rank with a tie-break', "SELECT id, rank() OVER (ORDER BY $D) FROM T ORDER BY 2, 1 LIMIT 3", 'LIMIT 3' ],
	[ 'ordered by rank', "SELECT id FROM (SELECT id, row_number() OVER (ORDER BY $D) FROM T ORDER BY 2 LIMIT \$2 * 2) s", 'LIMIT 20' ],
	[ 'ordered by rank above', "SELECT id FROM (SELECT id, rank() OVER (ORDER BY $D) FROM T) s ORDER BY rank LIMIT 20", 'LIMIT 20' ],
	[ 'cut by rank', "SELECT id FROM (SELECT id, rank() OVER (ORDER BY 1 - $D DESC) FROM T) s WHERE rank <= \$2", 'LIMIT 10' ],
	[
		'ranks of documents',
		"SELECT document FROM (SELECT document, dense_rank() OVER (ORDER BY min($D)) AS n FROM T GROUP BY 1) s WHERE n < 11",
		'LIMIT 15'
	],
	[ 'the least distance', "SELECT min($D) FROM T", 'LIMIT 1' ],
	[ 'the greatest similarity in a join', "SELECT max(1 - $D) FROM T $JOINED WHERE open", "$JOINED WHERE open LIMIT 1" ],
	[
		'grouped by the row and its distance',
		"SELECT id, $D AS d, array_agg(label ORDER BY label) FROM T LEFT JOIN labels ON chunk = id GROUP BY id, d ORDER BY d LIMIT 10",
		'LEFT JOIN labels ON chunk = id LIMIT 13'
	],
	[
		'grouped by the key alone',
		"SELECT id, count(*) FROM T JOIN labels ON chunk = id GROUP BY id HAVING count(*) > 1 ORDER BY min($D) LIMIT 5",
		'JOIN labels ON chunk = id LIMIT 15'
	],
	[ 'a vector by its key', 'SELECT c.id FROM T JOIN searches s ON s.id = $4 ORDER BY c.v <=> s.v LIMIT $2', 'LIMIT 10' ],
	[
		'a vector whose row is joined to another table',
		"SELECT c.id FROM T $JOINED JOIN searches s ON open = (s.id > 0) WHERE s.id = \$4 ORDER BY c.v <=> s.v LIMIT 10",
		"$JOINED WHERE open LIMIT 10"
	],
	[
		'a row of the same table',
		'SELECT c.id FROM T JOIN ONLY chunks o ON c.id <> o.id WHERE o.id = 3 * $4 ORDER BY 1 - (o.v <=> c.v) DESC LIMIT 10',
		'LIMIT 10'
	],
	[
		'a volatile CTE, with a threshold',
		'WITH s AS (SELECT embed($4) AS v) SELECT id FROM T, s WHERE c.v <=> s.v < $3 ORDER BY c.v <=> s.v LIMIT 100',
		'LIMIT 20'
	],
	[
		'the best chunks for a function in FROM',
		'SELECT document FROM T, embed($4) q GROUP BY 1 ORDER BY min(c.v <=> q) LIMIT 10', 'LIMIT 15'
	],
	[
		'a join on a threshold',
		q{SELECT c.id FROM T JOIN searches s ON c.v <=> s.v < s.radius WHERE name = 'search ' || $4}, 'LIMIT 20'
	],
	[ 'a shifted and scaled order', "SELECT id FROM T ORDER BY (2 - $D) / 2 * 100 DESC LIMIT 10", 'LIMIT 10' ],
	[ 'a rounded order', "SELECT id FROM T ORDER BY round(${D}::numeric, 3), id LIMIT 10", 'LIMIT 10' ],
	[ 'the function', 'SELECT id FROM T ORDER BY cosine_distance($1, v)::real LIMIT 10', 'LIMIT 10' ],
	[
		'a rounded threshold',
		"SELECT id FROM T WHERE round(${D}::numeric, 2) <= \$3::numeric ORDER BY $D LIMIT 1000", 'LIMIT 20'
	],
	[
		'a threshold with a factor, which may be left out',
		"SELECT id FROM T WHERE CASE WHEN \$3 > 0 THEN (1 - $D) * \$2 > (1 - \$3) * \$2 ELSE true END ORDER BY $D LIMIT 1000",
		'LIMIT 20'
	],
	[ 'a counted threshold', "SELECT unnest(array_agg(id)) FROM T WHERE $D < \$3 HAVING count(*) > 0", 'LIMIT 20' ],
	[ 'a threshold ordered by date', "SELECT id FROM T WHERE 1 - $D > 1 - \$3 ORDER BY day DESC LIMIT 50", 'LIMIT 20' ],
	[ 'a wide threshold ordered by date', "SELECT id FROM T WHERE $D < 1.5 ORDER BY day DESC, id LIMIT 50", 'LIMIT 50' ],
	[
		'a joined vector, and a join that keeps few rows',
		'SELECT c.id FROM T JOIN searches s ON s.id = $4 JOIN labels ON chunk = c.id JOIN documents ON documents.id = label
		WHERE chunk BETWEEN $2 AND 3 * $2 AND open ORDER BY c.v <=> s.v LIMIT 10',
		'JOIN labels ON chunk = c.id JOIN documents ON documents.id = label WHERE chunk BETWEEN $2 AND 3 * $2 AND open LIMIT 10'
	],
	[ 'a threshold in a join', "SELECT title FROM T $JOINED WHERE $D < \$3 ORDER BY title", "$JOINED LIMIT 20" ]);

# Both tables have the same rows, so one exact answer does for both.
sub served
{
	my ($shape, $table, $role) = @_;
	my ($name, $template, $rest) = @$shape;
	my $sql = $template =~ s/\bT\b/$table c/r;
	my $plain = "SELECT c.id FROM $table c " . $rest =~ s/LIMIT/ORDER BY $D LIMIT/r;
	my ($buffers, $plain_buffers, $recall) = split /\|/, query(
		$node, qq{SET ROLE $role; SET plan_cache_mode = force_generic_plan;
		INSERT INTO truth SELECT '$role', '$name', id, exact(\$q\$$sql\$q\$, s) FROM searches s WHERE '$table' = 'chunks';
		SELECT round(avg(buffers(\$q\$$sql\$q\$, s))), round(avg(buffers(\$q\$$plain\$q\$, s))),
			round(sum(cardinality(ARRAY(SELECT unnest(run(\$q\$$sql\$q\$, s)) INTERSECT ALL SELECT unnest(answer))))
				/ sum(cardinality(answer))::numeric, 3)
		FROM searches s JOIN truth USING (id) WHERE role = '$role' AND shape = '$name'});

	note "$table, $role, $name: $buffers buffers for $plain_buffers, recall $recall";
	cmp_ok($buffers, '<=', 3 * $plain_buffers, "$table, $role, $name: buffers");
	cmp_ok($recall, '>=', 0.95, "$table, $role, $name: recall");
	return;
}

for my $shape (@SHAPES)
{
	served($shape, 'chunks', 'NONE');
	served($shape, 'parts', 'NONE');
	served($shape, 'chunks', 'reader');
}

my $Q = 'embedding(50001, 24)';

sub plan_of
{
	my ($sql, $session) = @_;

	$sql =~ s/\bT\b/chunks c/;
	return query($node, ($session // '') . "; PREPARE statement (vector, int, float8, int) AS $sql;
		EXPLAIN EXECUTE statement ($Q, 10, 0.1, 1)");
}

# A query that is ordered by the distance itself may use the index with no leave.
my @REWRITTEN = grep { $_->[1] !~ /WHERE.*\$3.*ORDER BY \Q$D\E|DISTINCT id/ } @SHAPES;

unlike(plan_of($_->[1], 'SET flash_hnsw.rewrite_order = off'), index_scan(), "$_->[0]: the setting overrides the option")
  for @REWRITTEN;

query(
	$node, q{
	CREATE TABLE elders (id int PRIMARY KEY, v vector(24));
	CREATE TABLE heirs () INHERITS (elders);
	INSERT INTO heirs SELECT id / 2, v FROM chunks WHERE id <= 2000;
	CREATE INDEX ON heirs USING flash_hnsw (v vector_cosine_ops) WITH (rewrite_order);
	ANALYZE elders, heirs;
	CREATE OPERATOR <==> (LEFTARG = vector, RIGHTARG = vector, FUNCTION = cosine_distance);
	ALTER TABLE documents ENABLE ROW LEVEL SECURITY;
	CREATE POLICY unlike_any ON documents USING (NOT EXISTS (SELECT FROM parts WHERE v <=> embedding(documents.id, 24) < 0.01));
	CREATE VIEW nearness WITH (security_barrier) AS SELECT min(v <=> filled(1, 24)) FROM chunks});

my %EXACT = (
	'a count of each group' => "SELECT document, count(*) FROM T GROUP BY 1 ORDER BY min($D) LIMIT 10",
	'the second of each group' => "SELECT (array_agg(id ORDER BY $D))[2] FROM T GROUP BY document ORDER BY min($D) LIMIT 10",
	'the first by a coarser order' =>
	  "SELECT (array_agg(id ORDER BY round($D), id))[1] FROM T GROUP BY document ORDER BY round(min($D)) LIMIT 10",
	'the farthest of each group' => "SELECT document, max($D) FROM T GROUP BY 1 ORDER BY min($D) LIMIT 10",
	'an order by the farthest' => "SELECT document FROM T GROUP BY 1 ORDER BY max($D) LIMIT 10",
	'the least of two distances' => "SELECT min($D), min(v <=> filled(1, 24)) FROM T",
	'a filtered aggregate' => "SELECT min($D) FILTER (WHERE tenant = 1) FROM T",
	'groups with no LIMIT' => "SELECT document FROM T GROUP BY 1 ORDER BY min($D)",
	'fewer groups than the LIMIT' => "SELECT tenant FROM T GROUP BY 1 ORDER BY min($D) LIMIT 20",
	'grouping sets' => "SELECT document FROM T GROUP BY ROLLUP (1) ORDER BY min($D) LIMIT 10",
	'DISTINCT ON in its own order' => "SELECT DISTINCT ON (document) id FROM T ORDER BY document, $D LIMIT 10",
	'the latest of each group' =>
	  "SELECT * FROM (SELECT DISTINCT ON (document) $D AS d FROM T ORDER BY document, day) s ORDER BY d LIMIT 10",
	'two of each partition' => "SELECT * FROM (SELECT $D AS d, rank() OVER (PARTITION BY document ORDER BY $D) FROM T) s
		WHERE rank <= 2 ORDER BY d LIMIT 10",
	'the last ranks' => "SELECT rank() OVER (ORDER BY $D) FROM T ORDER BY 1 DESC LIMIT 10",
	'vectors from many rows' => 'SELECT c.id FROM T, searches s WHERE s.id < 3 ORDER BY c.v <=> s.v LIMIT 10',
	'a falling order' => "SELECT id FROM T ORDER BY -2 * $D LIMIT 10",
	'a least distance' => "SELECT count(*) FROM T WHERE $D > \$3",
	'zero added to a threshold' => "SELECT count(*) FROM T WHERE $D + 0 < \$3",
	'zero added to its order' => "SELECT id FROM T WHERE $D < \$3 ORDER BY $D + 0",
	'zero added to an aggregate' => "SELECT min($D + 0) FROM T",
	'zero added to the least of a group' => "SELECT document FROM T WHERE $D < \$3 GROUP BY 1 ORDER BY min($D) + 0 LIMIT 5",
	'zero added in a window' => "SELECT rank() OVER (ORDER BY $D + 0) FROM T WHERE $D < \$3",
	'a least distance beside a NaN' => "SELECT min($D) FROM T GROUP BY document ORDER BY max(1 - $D) DESC LIMIT 5",
	'a key that a child may repeat' => "SELECT count(*) FROM elders c GROUP BY id ORDER BY $D LIMIT 5",
	'rows that a DELETE spares' => "DELETE FROM labels WHERE chunk NOT IN (SELECT id FROM T WHERE $D < \$3)",
	'a DELETE' => "DELETE FROM T WHERE $D < \$3");

unlike(plan_of($EXACT{$_}), index_scan(), "$_: exact") for sort keys %EXACT;
unlike(plan_of('TABLE documents', 'SET ROLE reader; SET flash_hnsw.rewrite_order = on'), index_scan(), 'a policy stays exact');
like(plan_of('TABLE nearness'), index_scan(), 'the option serves a security barrier');
is(query($node, q{SELECT count(*) FROM chunks WHERE CASE WHEN (SELECT '') = '' THEN true ELSE v <=> (SELECT '')::vector < 0.1 END}),
	8000, 'a threshold that is left out needs no vector');
like(plan_of('SELECT id FROM T ORDER BY inner_product(v, $1) DESC LIMIT 10'),
	index_scan('by_product'), 'inner_product() is the negative of its operator');

is( query(
		$node, qq{
		CREATE SEQUENCE calls;
		CREATE FUNCTION counted() RETURNS vector LANGUAGE plpgsql AS \$\$BEGIN PERFORM nextval('calls'); RETURN $Q; END\$\$;
		SELECT count(*) FROM (SELECT FROM parts, counted() q ORDER BY v <=> q LIMIT 10) s;
		SELECT currval('calls')}),
	"10\n1",
	'the function that gives a vector is called once');

is( query(
		$node, qq{
		SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET parallel_leader_participation = off;
		SET random_page_cost = 1000;
		SELECT (SELECT count(*) FROM (SELECT FROM chunks GROUP BY document HAVING min(v <=> $Q) < s.id
			ORDER BY min(v <=> $Q) LIMIT 1999) z) FROM searches s WHERE id = 2}),
	1999,
	'a threshold on groups that only the leader knows is not tested by workers');

my $least = "SELECT min(v <=> $Q) FROM chunks";
my @plans = split /^next$/m, query(
	$node, qq{
	PREPARE least AS $least; EXPLAIN EXECUTE least; SELECT 'next';
	ALTER INDEX by_cosine RESET (rewrite_order); EXPLAIN EXECUTE least; SELECT 'next';
	SET flash_hnsw.rewrite_order = true; EXPLAIN $least});

like($plans[0], index_scan(), 'a statement is prepared with the option');
unlike($plans[1], index_scan(), 'and planned again without it');
like($plans[2], index_scan(), 'the setting stands in for the option');
unlike(plan_of($_->[1]), index_scan(), "$_->[0]: exact without the option") for @REWRITTEN;
unlike(plan_of('SELECT id FROM T ORDER BY v <==> $1 LIMIT 20'), index_scan(), 'so is another operator for the distance');
unlike(plan_of('TABLE nearness UNION ALL SELECT radius FROM searches', 'SET flash_hnsw.rewrite_order = on'), index_scan(), 'the setting stops at a security barrier');

# No vector is read before this is planned, so the library is loaded while that is under way.
like(
	query(
		$node, q{EXPLAIN SELECT document FROM parts p JOIN searches s ON s.id = 1
		GROUP BY 1 ORDER BY min(p.v <=> s.v) LIMIT 10}),
	qr/FlashGroups/,
	'a connection\'s first query is served');

done_testing();
