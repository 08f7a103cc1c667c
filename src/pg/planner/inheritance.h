/* From a partition or child to the table that a query names, and back. */
#ifndef FLASH_PG_PLANNER_INHERITANCE_H
#define FLASH_PG_PLANNER_INHERITANCE_H

#include "nodes/pathnodes.h"

/* The table that the query names: `rel` itself, or the one it is a partition or child of. */
extern RelOptInfo *flash_named_table(PlannerInfo *root, RelOptInfo *rel);

/*
 * Restate an expression over that table in terms of `rel`. One from above an outer join that may
 * null the table has no such form. It is left as it is, and so matches nothing of `rel`.
 */
extern Expr *flash_translate(PlannerInfo *root, const RelOptInfo *rel, Expr *expr);

#endif
