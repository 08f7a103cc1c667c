-- Does an installation work? psql's variable "extension" names the one to create. The table has
-- enough rows for the index to train, which loads OpenBLAS and LAPACKE, and for a parallel worker.
\set ON_ERROR_STOP on
CREATE EXTENSION :"extension" CASCADE;
CREATE TABLE grid AS
	SELECT id, ARRAY[id % 20, id / 20 % 20, id / 400]::vector(3) AS v FROM generate_series(0, 9999) AS id;
CREATE INDEX grid_v ON grid USING flash_hnsw (v);
ANALYZE grid;

DO $$
BEGIN
	ASSERT ARRAY(SELECT id FROM grid ORDER BY v <-> '[3.1,2,1]' LIMIT 2) = '{443,444}';
	ASSERT ARRAY(SELECT id FROM grid WHERE id % 2 = 0 ORDER BY v <-> '[3.1,2,1]' LIMIT 2) = '{444,442}';
	ASSERT pg_stat_get_xact_numscans('grid_v'::regclass) = 2;
	ASSERT (SELECT untrained_rows = 0 FROM flash_hnsw_stats('grid_v'));
	ASSERT (SELECT heap_rows = 10000 FROM flash_hnsw_check('grid_v'));
END
$$;
\echo the index answers
