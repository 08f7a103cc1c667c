/*
 * Queries that take their first few results in an order which follows from that of their rows.
 *
 * If rows come best first, each group's best row comes before its others, groups come in the order
 * of their best rows, and a rank is a count. So an order by rank is traced to the window's order,
 * and an order by min() to its argument. Whether an index can give the order that is left is for
 * goal_scan.h to say.
 */
#ifndef FLASH_PG_PLANNER_GOAL_H
#define FLASH_PG_PLANNER_GOAL_H

#include "pg/planner/sort_key.h"

typedef enum FlashGrouping
{
	FLASH_UNGROUPED,
	FLASH_BY_AGGREGATES, /* with or without GROUP BY */
	FLASH_BY_DISTINCT,
	FLASH_BY_PARTITION, /* of a window, where only the first rank of each is kept */
} FlashGrouping;

typedef struct FlashGoal
{
	Expr *count; /* the LIMIT or the greatest rank */

	/* This query's place in the one that reads it, if the ORDER BY and LIMIT are that one's. */
	const RelOptInfo *in_parent;

	bool ranks;       /* a window ranks the groups, or else the rows */
	bool cut_by_rank; /* and stops at `count` */
	bool ranks_are_dense;
	FlashSortKey rank; /* without an expression, unless the results are ordered by it */

	FlashGrouping grouping;
	List *group_clause;
	FlashSortKey groups; /* their order, in terms of their output */
	FlashSortKey score;  /* the same, in terms of each one's best row */
	FlashSortKey best;   /* the order that decides which row that is */

	FlashSortKey rows;
} FlashGoal;

extern bool flash_find_goal(PlannerInfo *root, FlashGoal *goal);

/* Is there more to it than an ORDER BY over rows? */
static inline bool
flash_goal_is_indirect(const FlashGoal *goal)
{
	return goal->ranks || goal->grouping != FLASH_UNGROUPED;
}

/* Restate an expression with just one min() or max() in terms of the group's best row. */
extern bool flash_trace_aggregate(Expr **expr, FlashSortKey *best);

/* Have the joins that are yet to be planned keep the rows' order, and start fast. */
extern void flash_pursue_goal(PlannerInfo *root, const FlashGoal *goal, PathKey *pathkey);

/* An estimate of `count`. */
extern double flash_goal_rows(PlannerInfo *root, const FlashGoal *goal);

/* The pathkeys that tell groups apart. There are none if the query has at most one group. */
extern List *flash_goal_group_keys(PlannerInfo *root, const FlashGoal *goal);

/* How many groups to expect, with no trust in the estimates for the tables' conditions. */
extern double flash_goal_groups(PlannerInfo *root, const FlashGoal *goal);

#endif
