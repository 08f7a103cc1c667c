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

/* The indexes by which a FlashScan of `rel` may serve what would otherwise be answered exactly. */
extern List *flash_rewriting_indexes(PlannerInfo *root, RelOptInfo *rel);

/* A FlashScan of the index's table under all its conditions, or NULL if those rule one out. */
extern Path *flash_scan_path(PlannerInfo *root, IndexOptInfo *index, const FlashOrder *order);

/* Is this a FlashScan of which only the first rows are wanted? */
extern bool flash_is_limited_scan(const Path *path);

/* May some row of a FlashScan's index fail its conditions? */
extern bool flash_scan_is_filtered(const Path *path);

/* Is this a scan of a flash_hnsw index that may return a row late before the LIMIT is reached? */
extern bool flash_path_may_be_late(const PlannerInfo *root, Path *path);

#endif
