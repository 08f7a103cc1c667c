/* Which orders of a query an index can give. */
#ifndef FLASH_PG_PLANNER_ORDER_H
#define FLASH_PG_PLANNER_ORDER_H

#include "nodes/pathnodes.h"

#include "pg/executor/score.h"

typedef struct FlashOrder
{
	PathKey *pathkey; /* NULL if the scan is only to find the rows within a threshold */
	OpExpr *distance; /* the indexed value, and then the query */
	bool rewritten;   /* an index scan would not be offered for it */
	bool descends;

	/* How the rows are taken. See FlashScanPlan. */
	Expr *limit;
	bool limited;
	bool sorts_pages;
	bool reads_ahead;
	bool may_take_all; /* whatever the LIMIT, so the scan must be ready to change its strategy */
} FlashOrder;

/* Is this the query that the planner has made of a min() or max()? */
extern bool flash_stands_for_aggregate(const PlannerInfo *root);

/* May it serve what would otherwise be answered exactly? The plan then depends on its options. */
extern bool flash_may_rewrite(PlannerInfo *root, const IndexOptInfo *index);

extern FlashMeasure flash_measure_of(const IndexOptInfo *index);
extern OpExpr *flash_make_distance(FlashMeasure measure, Expr *query);

/*
 * Does the query ask for the nearest rows, by ORDER BY or by a window's order under a LIMIT? The
 * planner also wants sorted rows for min(), GROUP BY, DISTINCT, UNION and ordered aggregates, whose
 * answers an approximate order would make wrong.
 */
extern bool flash_order_is_requested(const PlannerInfo *root);

/* Returns false unless the first key of the query's order is one that `index` may give. */
extern bool flash_match_order(PlannerInfo *root, IndexOptInfo *index, FlashOrder *order);

#endif
