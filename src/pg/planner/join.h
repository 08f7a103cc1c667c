/*
 * A join as a filter: the semi-join reduction of Bernstein and Chiu (1981).
 *
 * Where a table is joined on t.a = o.b, no row of t matters unless
 * t.a = ANY (ARRAY(SELECT b FROM o WHERE the conditions on o)). The array is an InitPlan, and so is
 * made only if the scan asks for it. The join itself stays above the scan.
 */
#ifndef FLASH_PG_PLANNER_JOIN_H
#define FLASH_PG_PLANNER_JOIN_H

#include "nodes/pathnodes.h"

typedef struct FlashJoinFilter
{
	Expr *test;   /* NULL if no join is worth it */
	double share; /* of the table's rows that pass */
	double keys;
	int max_keys; /* an array this long may have been cut short */
	Cost cost;    /* of making the array */
} FlashJoinFilter;

/* The most selective of the joins of `rel`. */
extern FlashJoinFilter flash_join_filter(PlannerInfo *root, RelOptInfo *rel);

#endif
