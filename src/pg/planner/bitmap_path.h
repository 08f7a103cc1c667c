/* Planning the bitmaps by which a table's other indexes restrict a FlashScan. */
#ifndef FLASH_PG_PLANNER_BITMAP_PATH_H
#define FLASH_PG_PLANNER_BITMAP_PATH_H

#include "nodes/pathnodes.h"

/* A list of the cheapest bitmap heap path for the conditions of `rel` and `join`, if it has one. */
extern List *flash_bitmap_paths(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *join);

/* The bitmap nodes of that path's plan. */
extern List *flash_bitmap_plans(Plan *plan);

#endif
