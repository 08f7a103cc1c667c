/*
 * The planner's side of FlashRace. The joins of a query that takes the nearest few rows are planned
 * twice, with and without the index's order, and the race of the two is then their only path. On
 * one table a FlashScan changes its own strategy, and has a rival only where few rows are expected.
 */
#ifndef FLASH_PG_PLANNER_RACE_PATH_H
#define FLASH_PG_PLANNER_RACE_PATH_H

#include "nodes/pathnodes.h"

extern void flash_install_race_hooks(void);

/*
 * Have a scan for the rows within a threshold race a path in the order that the LIMIT takes.
 * Returns false if the query may not be run twice.
 */
extern bool flash_race_presorted(PlannerInfo *root, RelOptInfo *rel, Path *scan, Path *presorted);

/* Such a path is a plain CustomPath, with the ordered path and then the sorted one. */
extern bool flash_is_race_path(const Path *path);

#endif
