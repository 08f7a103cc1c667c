-- Options, settings and operator classes, and the errors for bad ones
CREATE TABLE items (id int, v vector(8));

SELECT opcname, opcdefault, amvalidate(pg_opclass.oid)
FROM pg_opclass JOIN pg_am ON pg_am.oid = opcmethod
WHERE amname = 'flash_hnsw' ORDER BY opcname;

-- An incomplete class is invalid.
BEGIN;
CREATE OPERATOR CLASS incomplete_ops FOR TYPE vector USING flash_hnsw AS
	OPERATOR 1 <-> (vector, vector) FOR ORDER BY float_ops,
	FUNCTION 1 (vector, vector) l2_distance(vector, vector);
SELECT amvalidate(oid) FROM pg_opclass WHERE opcname = 'incomplete_ops';
CREATE INDEX ON items USING flash_hnsw (v incomplete_ops);
ROLLBACK;

-- The ends of each range
CREATE INDEX least ON items USING flash_hnsw (v) WITH (m = 2, ef_construction = 4, subspaces = 1,
	pca_dims = 1, ef_search = 0, target_recall = 0.5, graph = taumg, tau = 0, retrain = off);
CREATE INDEX most ON items USING flash_hnsw (v) WITH (m = 100, ef_construction = 1024,
	pca_dims = 8, ef_search = 10000, target_recall = 1, graph = taumg, tau = 1);
SELECT pg_get_indexdef('most'::regclass);

-- Just past them
CREATE INDEX ON items USING flash_hnsw (v) WITH (m = 1);
CREATE INDEX ON items USING flash_hnsw (v) WITH (m = 101);
CREATE INDEX ON items USING flash_hnsw (v) WITH (ef_construction = 3);
CREATE INDEX ON items USING flash_hnsw (v) WITH (ef_construction = 1025);
CREATE INDEX ON items USING flash_hnsw (v) WITH (subspaces = 0);
CREATE INDEX ON items USING flash_hnsw (v) WITH (subspaces = 257);
CREATE INDEX ON items USING flash_hnsw (v) WITH (pca_dims = 0);
CREATE INDEX ON items USING flash_hnsw (v) WITH (pca_dims = 9);
CREATE INDEX ON items USING flash_hnsw (v) WITH (ef_search = 10001);
CREATE INDEX ON items USING flash_hnsw (v) WITH (target_recall = 0.4);
CREATE INDEX ON items USING flash_hnsw (v) WITH (target_recall = 97);
CREATE INDEX ON items USING flash_hnsw (v) WITH (graph = taumg, tau = 2);

-- Wrong in kind, or together
CREATE INDEX ON items USING flash_hnsw (v) WITH (lists = 100);
CREATE INDEX ON items USING flash_hnsw (v) WITH (graph = vamana);
CREATE INDEX ON items USING flash_hnsw (v) WITH (builder = searches);
CREATE INDEX ON items USING flash_hnsw (v) WITH (coding = signs);
CREATE INDEX ON items USING flash_hnsw (v) WITH (retrain = sometimes);
CREATE INDEX ON items USING flash_hnsw (v) WITH (tau = 0.1);
CREATE INDEX ON items USING flash_hnsw (v) WITH (m = 100, subspaces = 256);
ALTER INDEX most SET (graph = nsg);
ALTER INDEX most SET (m = 0);

-- What the access method cannot do
CREATE UNIQUE INDEX ON items USING flash_hnsw (v);
CREATE INDEX ON items USING flash_hnsw (v, v);
CREATE INDEX ON items USING flash_hnsw (v) INCLUDE (id);
CREATE INDEX ON items USING flash_hnsw (v DESC);
CREATE INDEX ON items USING flash_hnsw (id);
CREATE INDEX ON items USING flash_hnsw (id, v);
CREATE INDEX ON items USING flash_hnsw (v, (id::numeric));
CREATE INDEX ON items USING flash_hnsw (v, (ARRAY[id]));
CREATE INDEX ON items USING flash_hnsw (v, id, id, id, id, id, id, id, id, id);
CLUSTER items USING most;

SELECT name, setting, min_val, max_val, enumvals FROM pg_settings
WHERE name LIKE 'flash\_hnsw.%' ORDER BY name;
\set VERBOSITY sqlstate
SET flash_hnsw.ef_search = -1;
SET flash_hnsw.ef_search = 10001;
SET flash_hnsw.late_rows = never;
SET flash_hnsw.stop_rule = soon;
SET flash_hnsw.simd = mmx;
SET flash_hnsw.efsearch = 10;
\set VERBOSITY default

DROP TABLE items;
