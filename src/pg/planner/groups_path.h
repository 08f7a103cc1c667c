/* The planner's side of FlashGroups. */
#ifndef FLASH_PG_PLANNER_GROUPS_PATH_H
#define FLASH_PG_PLANNER_GROUPS_PATH_H

#include "pg/planner/goal.h"

/*
 * The results of the goal's groups, in their order, from `rows` in theirs. `output` is the relation
 * of those results, which has the server's own paths. NULL if there is no such path.
 */
extern Path *flash_groups_path(PlannerInfo *root, RelOptInfo *output, const FlashGoal *goal,
							   Path *rows);

/* Is it such a path? Its groups may be late, but it relies on no order of its input. */
extern bool flash_is_groups_path(const Path *path);

#endif
