/*
 * Making good the order that a scan's path claims.
 *
 * A scan may find a row after a farther one has gone out. Filters, nested loops and a Merge Append
 * only pass such a row on, but other nodes compute from the order. So under a LIMIT, a FlashSort
 * goes below the first node that relies on the order, and above all that may drop rows before it.
 */
#ifndef FLASH_PG_PLANNER_SORT_PATH_H
#define FLASH_PG_PLANNER_SORT_PATH_H

#include "nodes/pathnodes.h"

extern void flash_install_sort_hook(void);

/* May the path's rows break the order that it claims? */
extern bool flash_may_be_late(PlannerInfo *root, Path *path);

/* Put a path's rows in order as if a LIMIT took `count` of them, or of their distances. */
extern Path *flash_sort_for_count(PlannerInfo *root, Path *path, Expr *count, bool distinct);

#endif
