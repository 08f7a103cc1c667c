/* Which orders of a query an index can give, and how many rows its LIMIT takes. */
#ifndef FLASH_PG_PLANNER_ORDER_H
#define FLASH_PG_PLANNER_ORDER_H

#include "nodes/pathnodes.h"

#include "pg/executor/score.h"

typedef struct FlashOrder
{
	PathKey *pathkey;
	OpExpr *distance; /* the indexed value, and then the query */
	bool rewritten;   /* an index scan would not be offered for it */
	bool descends;
} FlashOrder;

/* Returns false unless the first key of the query's order is one that `index` may give. */
extern bool flash_match_order(PlannerInfo *root, IndexOptInfo *index, FlashOrder *order);

/* The table that the query names: `rel` itself, or the one it is a partition or child of. */
extern RelOptInfo *flash_named_table(PlannerInfo *root, RelOptInfo *rel);

/* Restate an expression over that table in terms of `rel`. */
extern Expr *flash_translate(PlannerInfo *root, const RelOptInfo *rel, Expr *expr);

extern bool flash_has_limit(const PlannerInfo *root);

/* Will the query take at most `rows` rows from its one table, if that applies all conditions? */
extern bool flash_takes_at_most(const PlannerInfo *root, int64 rows);

#endif
