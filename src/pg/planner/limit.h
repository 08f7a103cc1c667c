/* How many rows a query's LIMIT takes. */
#ifndef FLASH_PG_PLANNER_LIMIT_H
#define FLASH_PG_PLANNER_LIMIT_H

#include "nodes/pathnodes.h"

extern bool flash_has_limit(const PlannerInfo *root);

/* Has the query a LIMIT, or an outer query that passes its own down? */
extern bool flash_wants_few_rows(const PlannerInfo *root);

/* Does a LIMIT take the rows of FROM and WHERE as they are, in the order of an ORDER BY? */
extern bool flash_takes_first_rows(const PlannerInfo *root);

/* Will the query take at most `rows` rows from its one table, if that applies all conditions? */
extern bool flash_takes_at_most(const PlannerInfo *root, int64 rows);

/* Are just the rows of the LIMIT and the OFFSET taken from FROM, and can both be evaluated there?
 */
extern bool flash_limit_bounds_joins(const PlannerInfo *root);

/* The expression that sizes the first batch of a scan of `rel`, or NULL. */
extern Expr *flash_first_batch(const PlannerInfo *root, const RelOptInfo *rel);

#endif
