/* What the planner is told a scan costs. */
#ifndef FLASH_PG_PLANNER_INDEX_COST_H
#define FLASH_PG_PLANNER_INDEX_COST_H

#include "nodes/pathnodes.h"

extern void flash_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count,
								Cost *startup_cost, Cost *total_cost, Selectivity *selectivity,
								double *correlation, double *pages);

#endif
