/* Scans that find the rows within a threshold, for a query that does not want them in order. */
#ifndef FLASH_PG_PLANNER_RADIUS_H
#define FLASH_PG_PLANNER_RADIUS_H

#include "nodes/pathnodes.h"

/*
 * NULL unless one of `conditions`, which are among those of the index's table, is a threshold that
 * may end the scan. `outer` has the relations whose row is bound, if any.
 */
extern Path *flash_radius_path(PlannerInfo *root, IndexOptInfo *index, List *conditions,
							   Relids outer);

/* Lower the estimates for `rel`, which was sized as if its threshold were any other inequality. */
extern void flash_expect_narrow_radius(PlannerInfo *root, RelOptInfo *rel);

#endif
