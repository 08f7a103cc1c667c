-- What release 1.2.0 changes in both extensions.

-- New result columns of flash_hnsw_health, appended in place so that grants and views stay.
UPDATE pg_catalog.pg_proc
SET proargnames = proargnames || '{dead_nodes,misfit_rows}',
	proallargtypes = proallargtypes || ARRAY['bigint'::regtype::oid, 'bigint'::regtype::oid],
	proargmodes = proargmodes || '{o,o}'
FROM pg_catalog.pg_depend, pg_catalog.pg_extension
WHERE proname = 'flash_hnsw_health'
	AND (classid, objid, deptype) = (pg_proc.tableoid, pg_proc.oid, 'e')
	AND refobjid = pg_extension.oid AND extname IN ('flash_am', 'flash_am_pgvector');

CREATE OR REPLACE VIEW @extschema@.flash_hnsw_indexes AS
	SELECT indexrelid::regclass AS index, indrelid::regclass AS relation, indisvalid AS valid, health.*
	FROM pg_catalog.pg_index
		JOIN pg_catalog.pg_class ON pg_class.oid = indexrelid
		JOIN pg_catalog.pg_am ON pg_am.oid = relam,
		@extschema@.flash_hnsw_health(indexrelid) AS health
	WHERE amname = 'flash_hnsw';
