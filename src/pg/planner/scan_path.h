/*
 * The planner's side of FlashScan, the custom scan that sees a query's conditions and its LIMIT.
 *
 * The planner opens a table's indexes, and so loads this library, before it makes paths. Hooks set
 * at that moment therefore serve even a connection's first query.
 */
#ifndef FLASH_PG_PLANNER_SCAN_PATH_H
#define FLASH_PG_PLANNER_SCAN_PATH_H

#include "nodes/pathnodes.h"

#include "pg/planner/order.h"

extern void flash_install_scan_hook(void);

/* Is this a flash_hnsw index that the query can use? */
extern bool flash_is_usable(const IndexOptInfo *index);

/* Is this a table that a FlashScan could read, if it has a usable index? */
extern bool flash_may_scan(const PlannerInfo *root, RelOptInfo *rel);

/* A FlashScan of the index's table under all its conditions, or NULL if those rule one out. */
extern Path *flash_scan_path(PlannerInfo *root, IndexOptInfo *index, const FlashOrder *order);

/* Is this a scan of a flash_hnsw index that may return a row late before the LIMIT is reached? */
extern bool flash_path_may_be_late(const PlannerInfo *root, Path *path);

#endif
