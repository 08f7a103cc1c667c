/* What of a query may be run more than once, or in another order than it is written. */
#ifndef FLASH_PG_PLANNER_REPETITION_H
#define FLASH_PG_PLANNER_REPETITION_H

#include "nodes/pathnodes.h"

/* Does it call a volatile function, or lock rows, even in a sub-select that has been planned? */
extern bool flash_is_volatile(const PlannerInfo *root, Node *node);

/* May the query's FROM and WHERE have two plans, which run in turns and must give the same rows? */
extern bool flash_may_join_twice(const PlannerInfo *root);

#endif
