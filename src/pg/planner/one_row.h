/* Proofs that there is at most one row. */
#ifndef FLASH_PG_PLANNER_ONE_ROW_H
#define FLASH_PG_PLANNER_ONE_ROW_H

#include "nodes/pathnodes.h"

/* Do these expressions include the table's primary key? */
extern bool flash_columns_identify_row(PlannerInfo *root, const RelOptInfo *table, List *exprs);

/* Does the join of these relations, which have been planned, give at most one row? */
extern bool flash_is_one_row(PlannerInfo *root, Relids relids);

#endif
