/*
 * The outer row of a nested loop, as parameters of the inner scan.
 *
 * The planner would bind its columns only as it makes the plan. Bound before paths are made, they
 * are like any parameter: a query vector, a threshold, a key or another index's condition may
 * use them, and partitions can be merged by a distance from them.
 */
#ifndef FLASH_PG_PLANNER_OUTER_ROW_H
#define FLASH_PG_PLANNER_OUTER_ROW_H

#include "nodes/pathnodes.h"

typedef struct FlashOuterRow
{
	Relids relids;
	List *parameters; /* a PlannerParamItem for each column that has been bound */
} FlashOuterRow;

/* Replace the outer row's columns by parameters. With no outer row, return `expr` as it is. */
extern Expr *flash_bind_outer_row(PlannerInfo *root, FlashOuterRow *outer, Expr *expr);

/* A copy of an index and its table, which has those of a join's conditions that can be bound. */
extern IndexOptInfo *flash_index_within_join(PlannerInfo *root, const IndexOptInfo *index,
											 FlashOuterRow *outer, List *join_conditions);

#endif
