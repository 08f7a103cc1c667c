/* The calls that differ between the supported versions of PostgreSQL. */
#ifndef FLASH_PG_BASE_COMPATIBILITY_H
#define FLASH_PG_BASE_COMPATIBILITY_H

#if PG_VERSION_NUM < 150000
#error "flash_am needs PostgreSQL 15 or later"
#endif

#if PG_VERSION_NUM >= 180000
#define flash_vacuum_delay_point() vacuum_delay_point(false)
#define flash_index_beginscan(heap, index, snapshot, keys, order_bys)                              \
	index_beginscan(heap, index, snapshot, NULL, keys, order_bys)
#define flash_pathkey_descends(pathkey) ((pathkey)->pk_cmptype == COMPARE_GT)
#define flash_vacuum_truncates(options)                                                            \
	((options) != NULL && (options)->vacuum_truncate_set ? (options)->vacuum_truncate              \
														 : vacuum_truncate)
#else
#define flash_vacuum_delay_point() vacuum_delay_point()
#define flash_index_beginscan(heap, index, snapshot, keys, order_bys)                              \
	index_beginscan(heap, index, snapshot, keys, order_bys)
#define flash_pathkey_descends(pathkey) ((pathkey)->pk_strategy == BTGreaterStrategyNumber)
#define flash_vacuum_truncates(options) ((options) == NULL || (options)->vacuum_truncate)
#endif

/* Does a btree go on from one element of an array to the next without a new descent? */
#define FLASH_BTREE_SKIPS_DESCENTS (PG_VERSION_NUM >= 170000)

/*
 * Before 16, a column above an outer join equals the same column below it. An order on it then
 * seems to suit a scan on the nullable side, which would be approximate where the query is exact.
 */
#if PG_VERSION_NUM >= 160000
#define flash_order_ignores_nulling(root, rel) false
#else
#define flash_order_ignores_nulling(root, rel)                                                     \
	bms_overlap(IS_OTHER_REL(rel) ? (rel)->top_parent_relids : (rel)->relids,                      \
				(root)->nullable_baserels)
#endif

/* Does the planner itself use an index that gives only the first keys of ORDER BY? */
#define FLASH_PLANS_SORT_PREFIXES (PG_VERSION_NUM >= 170000)

#if PG_VERSION_NUM >= 170000
#define flash_run_condition(window_path) ((window_path)->runCondition)
#else
#define flash_run_condition(window_path) ((window_path)->winclause->runCondition)
#endif

#if PG_VERSION_NUM >= 160000
#define flash_relation_file(relation) ((relation)->rd_locator)
#define flash_live_tuples(statistics) ((statistics)->live_tuples)
#define flash_dead_tuples(statistics) ((statistics)->dead_tuples)
#define flash_schema_aclcheck(schema, role, mode)                                                  \
	object_aclcheck(NamespaceRelationId, schema, role, mode)
#else
#define flash_relation_file(relation) ((relation)->rd_node)
#define flash_live_tuples(statistics) ((statistics)->n_live_tuples)
#define flash_dead_tuples(statistics) ((statistics)->n_dead_tuples)
#define flash_schema_aclcheck(schema, role, mode) pg_namespace_aclcheck(schema, role, mode)
#endif

#if PG_VERSION_NUM < 170000
#define AmAutoVacuumWorkerProcess() IsAutoVacuumWorkerProcess()
#define flash_lock_held_by_me(tag, mode) LockHeldByMe(tag, mode)
#else
#define flash_lock_held_by_me(tag, mode) LockHeldByMe(tag, mode, false)
#endif

#endif
