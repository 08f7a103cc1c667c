#include "postgres.h"

#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/spccache.h"

#include "core/search/cost.h"
#include "pg/base/settings.h"
#include "pg/planner/index_cost.h"
#include "pg/planner/order.h"

/* Above any plan that was merely disabled, and finite, since the planner subtracts costs. */
#define PROHIBITIVE_COST 1e100

/* Every row is rechecked, by a second state of the SubPlan, whose hash table would go stale. */
static bool
has_subplan_in_keys(const IndexPath *path)
{
	ListCell *cell;

	foreach (cell, path->indexclauses)
		if (contain_subplans((Node *) lfirst_node(IndexClause, cell)->rinfo->clause))
			return true;
	return false;
}

void
flash_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count, Cost *startup_cost,
					Cost *total_cost, Selectivity *selectivity, double *correlation, double *pages)
{
	IndexOptInfo *index = path->indexinfo;
	double rows = Max(index->tuples, 1);
	FlashPrices prices = {.operation = cpu_operator_cost};
	QualCost distance;

	*selectivity = Min(rows / Max(index->rel->tuples, 1), 1);
	*correlation = 0;
	*pages = index->pages;

	/* A path that has a distance and claims no order is made only to put a price on a FlashScan. */
	if (list_length(path->indexorderbys) != 1 || has_subplan_in_keys(path) ||
		(path->path.pathkeys != NIL && !flash_order_is_requested(root)))
	{
		*startup_cost = *total_cost = PROHIBITIVE_COST;
#if PG_VERSION_NUM >= 180000
		/* Disabled nodes are compared before costs: outdo a disabled scan and a disabled sort. */
		path->path.disabled_nodes = 3;
#endif
		return;
	}

	get_tablespace_page_costs(index->reltablespace, &prices.random_page, &prices.sequential_page);
	cost_qual_eval(&distance, path->indexorderbys, root);
	prices.row = cpu_index_tuple_cost + cpu_tuple_cost + distance.per_tuple;
	*startup_cost = distance.startup + flash_startup_cost(prices, rows, flash_ef_search);
	*total_cost = *startup_cost + flash_run_cost(prices, rows, index->pages);
}
