-- Literals as people and programs write them.
SELECT literal::vector
FROM unnest(ARRAY[
	'[1,2,3]', ' [ 1 ,2,  3 ] ', E'[\r\n\t1,\r\n\t2,\r\n\t3\r\n]\n', '{1,2,3}', '{ 1, 2, 3 }',
	'[1 2  3]', E'[ 1.00e+00  2.00e+00\n  3.00e+00]', '[+1,2.,.3e1]',
	'[1e-3,-0,1E2]', '[3.4028235e38,1e-45,1e-46]', '[0.10000000149011612,0.1234567890123456789012]'
]) AS literal;

-- Decimal commas between commas cannot be told from separators.
SELECT '[0,12, 0,34]'::vector;

-- Each refusal names its cause.
CREATE FUNCTION pg_temp.refusal(literal text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	detail text;
BEGIN
	RETURN literal::vector;
EXCEPTION WHEN OTHERS THEN
	GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
	RETURN SQLSTATE || ' ' || coalesce(nullif(detail, ''), SQLERRM);
END
$$;

SELECT literal, pg_temp.refusal(literal)
FROM unnest(ARRAY[
	'[0.1 0.2 ... 0.9]', '[0.1, ..., 0.9]', '[0,1 0,2]', '[1 2, 3]', '[0,1;0,2]', '[[1,2]]',
	'{{1,2}}', '1,2,3', '(1,2)', '', '[1,2', '[1,', '[1,2}', '[1,2]3', '[1,,2]', '[1,]', '[,1]',
	'[1,two]', '[1-2]', '[1.2.3]', '[1e]', '{1,NULL}', '[np.float32(1.0)]',
	'[NaN]', '[1,-Infinity]', '[inf]', '[4e38]', '[1,-1e999]', '[]', '{ }'
]) AS literal;

SELECT '[0.1 0.2 ... 0.9]'::vector;
SELECT '[0,1;0,2]'::vector;

-- Elements in quotes, as drivers send an array, and as JSON and Python print strings.
SELECT literal, literal::vector
FROM unnest(ARRAY[
	'{"0.25","-0.5","1e-3"}', '["1", "2.0", "+3"]', $$['1', '2']$$, $$['1' '2']$$, '{"1",2, " 3 " }',
	'{".5","1e-46","0.1234567890123456789012"}'
]) AS literal;
SELECT literal, pg_temp.refusal(literal)
FROM unnest(ARRAY[
	'{"1","two"}', '{"0,5"}', '{"1 2"}', '{"1",NULL}', '{"NULL"}', '{"1",""}', '{" "}', '{"NaN"}',
	'{"-Infinity"}', '{"4e38"}', '{{"1","2"}}', '{"[1,2]"}', '{"1}', '{1"}', '{"1"2}', '{"1""2"}',
	'{""1""}', $${"1'}$$, '{\"1\"}', '{"1"', '{"1";"2"}', '{"1",}', '"[1,2]"', $$'{1,2}'$$
]) AS literal;
SELECT vector_dims(('{' || repeat('"1",', 15999) || '"1"}')::vector);
SELECT '{"1","2}'::vector;

-- What Python prints of arrays and tensors.
SELECT 'tensor([0.1, 0.2])'::vector;
SELECT '[[0.1 0.2 ... 0.9]]'::vector;
SELECT literal, pg_temp.refusal(literal)
FROM unnest(ARRAY[
	'array([0.1, ..., 0.9], dtype=float32)', '[tensor(0.1), tensor(0.2)]', 'tf.Tensor([1. 2.], shape=(2,))',
	'<tf.Tensor: shape=(2,)>', 'tensor', '<', '[1(2)]'
]) AS literal;

-- A long literal is quoted only in part.
SELECT ('[' || repeat('0.125,', 5000) || 'x]')::vector;

-- Dimensions
SELECT vector_dims(('[' || repeat('1,', 15999) || '1]')::vector);
SELECT pg_temp.refusal('[' || repeat('1,', extra + 15999) || '1]') FROM unnest('{1,1000000}'::int[]) AS extra;
SELECT '[1,2]'::vector(2), format_type('vector'::regtype, 2);
SELECT '[1,2]'::vector(3);
SELECT '{"[1,2]","[3]"}'::vector(2)[];
SELECT NULL::vector(0);
SELECT NULL::vector(16001);
SELECT NULL::vector(2, 2);

-- Every element is the float that the server's own parser gives, also next to a rounding boundary,
-- and comes back from its text form unchanged.
SELECT setseed(0.25);
WITH sample AS (
	SELECT ((random() - 0.5) * 10 ^ (random() * 50 - 25))::text AS digits FROM generate_series(1, 20000)
	UNION ALL
	SELECT round((8388608.5 + n + nudge) * scale, 11)::text
	FROM generate_series(0, 199) AS n,
		unnest('{0,1e-11,-1e-11,1e-9,-1e-9,1e-8,-1e-8}'::numeric[]) AS nudge,
		unnest('{1,0.25,2}'::numeric[]) AS scale
)
SELECT count(*),
	count(*) FILTER (WHERE v = ARRAY[digits::real]::vector) AS same_float,
	count(*) FILTER (WHERE v = v::text::vector) AS round_trip
FROM sample, LATERAL (SELECT ('[' || digits || ']')::vector AS v) AS parsed;

-- COPY, with a quoted CSV field over two lines, a NULL, and a row of the wrong dimension.
CREATE TEMP TABLE copied (v vector(3));
COPY copied FROM stdin (FORMAT csv);
"[1, 2, 3]"
"[0.1 0.2
 0.3]"

\.
SELECT v FROM copied;
COPY copied FROM stdin;
[1,2]
\.

-- Binary output, and the size on disk.
SELECT vector_send('[1,-2.5]'), pg_column_size('[1,-2.5]'::vector);
