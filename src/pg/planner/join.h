/*
 * A join as a filter: the semi-join reduction of Bernstein and Chiu (1981).
 *
 * Where a table is joined on t.a = o.b, no row of t matters unless
 * t.a = ANY (ARRAY(SELECT b FROM o WHERE the conditions on o)). The array is an InitPlan, and so is
 * made only if the scan asks for it. The join itself stays above the scan. A policy, in which the
 * planner leaves t.a IN (SELECT ...) as a condition, gives keys in the same way.
 */
#ifndef FLASH_PG_PLANNER_JOIN_H
#define FLASH_PG_PLANNER_JOIN_H

#include "nodes/pathnodes.h"

typedef struct FlashJoinFilter
{
	Expr *test;   /* NULL if no join is worth it */
	double share; /* of the table's rows that pass */
	double keys;
	Cost cost;     /* of making the array */
	SubPlan *plan; /* that makes it, which the query must have as an InitPlan if it uses `test` */
	Expr *origin;  /* a condition's sub-select whose plan that shares; NULL for a join */
} FlashJoinFilter;

/* The most selective of the joins of `rel`. */
extern FlashJoinFilter flash_join_filter(PlannerInfo *root, RelOptInfo *rel);

#endif
