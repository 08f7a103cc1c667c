/* How many rows a query's LIMIT takes. */
#ifndef FLASH_PG_PLANNER_LIMIT_H
#define FLASH_PG_PLANNER_LIMIT_H

#include "nodes/pathnodes.h"

extern bool flash_has_limit(const PlannerInfo *root);

/* Will the query take at most `rows` rows from its one table, if that applies all conditions? */
extern bool flash_takes_at_most(const PlannerInfo *root, int64 rows);

/* The expression that sizes the first batch of a scan of `rel`, or NULL. */
extern Expr *flash_first_batch(const PlannerInfo *root, const RelOptInfo *rel);

#endif
