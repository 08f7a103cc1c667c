/* The scan that gives a goal its rows. In each function, `outer` may be NULL. */
#ifndef FLASH_PG_PLANNER_GOAL_SCAN_H
#define FLASH_PG_PLANNER_GOAL_SCAN_H

#include "pg/planner/goal.h"
#include "pg/planner/outer_row.h"

/* Does the index give the order of the goal's rows, and do the results need no other rows? */
extern bool flash_index_serves_goal(PlannerInfo *root, IndexOptInfo *index, const FlashGoal *goal,
									FlashOuterRow *outer);

/*
 * NULL if the index does not serve, or the table's conditions rule a FlashScan out. Thresholds on
 * the groups are added to those conditions.
 */
extern Path *flash_goal_scan(PlannerInfo *root, IndexOptInfo *index, const FlashGoal *goal,
							 FlashOuterRow *outer);

#endif
