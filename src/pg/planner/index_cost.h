/* What the planner is told a scan costs. */
#ifndef FLASH_PG_PLANNER_INDEX_COST_H
#define FLASH_PG_PLANNER_INDEX_COST_H

#include "nodes/pathnodes.h"

/*
 * Does the query ask for the nearest rows, by ORDER BY or by a window's order under a LIMIT? The
 * planner also wants sorted rows for min(), GROUP BY, DISTINCT, UNION and ordered aggregates, whose
 * answers an approximate order would make wrong.
 */
extern bool flash_order_is_requested(const PlannerInfo *root);

extern void flash_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count,
								Cost *startup_cost, Cost *total_cost, Selectivity *selectivity,
								double *correlation, double *pages);

#endif
