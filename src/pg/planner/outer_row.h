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

/* Those of a join's conditions that a scan of `rel` can test, as expressions over it. */
extern List *flash_bind_conditions(PlannerInfo *root, const RelOptInfo *rel, FlashOuterRow *outer,
								   List *infos);

/* A copy that has its own indexes, and so can be given other conditions. It is not for workers. */
extern RelOptInfo *flash_copy_table(const RelOptInfo *rel);

/* Returns their RestrictInfos. The estimates stay as they are. */
extern List *flash_add_conditions(PlannerInfo *root, RelOptInfo *rel, List *clauses);

#endif
