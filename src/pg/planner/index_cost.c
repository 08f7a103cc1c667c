/*
 * The first rows cost a short walk and a few reranks. All of them cost a read of the whole index
 * and a rerank and sort of every row, which is always more than a plain sort. The planner takes a
 * share of the difference for a LIMIT, and so a filter raises the price by itself.
 */
#include "postgres.h"

#include <math.h>

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/spccache.h"

#include "core/search/search.h"
#include "pg/base/settings.h"
#include "pg/planner/index_cost.h"

/* Above any plan that was merely disabled, and finite, since the planner subtracts costs. */
#define PROHIBITIVE_COST 1e100

/* What the planner assumes of a scan. Higher values give small tables to a sort sooner. */
#define TYPICAL_HOPS 100
#define OPERATORS_PER_HOP 16

/*
 * A sequential scan is charged nothing for detoasting, which is most of its work on vectors. So the
 * first walk is not charged for its pages either, beyond this many.
 */
#define STARTUP_PAGES 1

/* The planner makes min(x) into a query of its own, ordered by x, whose one column it names so. */
static bool
stands_for_aggregate(const PlannerInfo *root)
{
	const char *name;

	if (root->parent_root == NULL || !root->parent_root->parse->hasAggs ||
		list_length(root->processed_tlist) != 1)
		return false;
	name = linitial_node(TargetEntry, root->processed_tlist)->resname;
	return name != NULL && strcmp(name, "agg_target") == 0;
}

/*
 * A query vector that a set-returning or window function gives is not there until after the scan.
 * One with a SubPlan would be compiled both for the scan and for its output.
 */
static bool
is_beyond_scan(const PathKey *pathkey)
{
	Node *expr = (Node *) linitial_node(EquivalenceMember, pathkey->pk_eclass->ec_members)->em_expr;

	return expression_returns_set(expr) || contain_window_function(expr) || contain_subplans(expr);
}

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

bool
flash_order_is_requested(const PlannerInfo *root)
{
	const Query *query = root->parse;

	if (root->query_pathkeys == NIL || query->hasAggs || query->groupClause != NIL ||
		query->groupingSets != NIL || stands_for_aggregate(root) ||
		is_beyond_scan(linitial(root->query_pathkeys)))
		return false;
	if (root->sort_pathkeys != NIL)
		return linitial(root->sort_pathkeys) == linitial(root->query_pathkeys);
	return root->window_pathkeys != NIL && query->limitCount != NULL;
}

void
flash_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count, Cost *startup_cost,
					Cost *total_cost, Selectivity *selectivity, double *correlation, double *pages)
{
	IndexOptInfo *index = path->indexinfo;
	double rows = Max(index->tuples, 1);
	double hops = Min(TYPICAL_HOPS + flash_ef_search, rows / 4);
	double random_page_cost;
	double sequential_page_cost;
	QualCost distance;
	Cost row_cost;

	*selectivity = Min(rows / Max(index->rel->tuples, 1), 1);
	*correlation = 0;
	*pages = index->pages;

	if (list_length(path->indexorderbys) != 1 || !flash_order_is_requested(root) ||
		has_subplan_in_keys(path))
	{
		*startup_cost = *total_cost = PROHIBITIVE_COST;
#if PG_VERSION_NUM >= 180000
		/* Disabled nodes are compared before costs: outdo a disabled scan and a disabled sort. */
		path->path.disabled_nodes = 3;
#endif
		return;
	}

	get_tablespace_page_costs(index->reltablespace, &random_page_cost, &sequential_page_cost);
	cost_qual_eval(&distance, path->indexorderbys, root);
	row_cost = cpu_index_tuple_cost + cpu_tuple_cost + distance.per_tuple +
			   2 * cpu_operator_cost * log2(rows + 1);

	*startup_cost = distance.startup + STARTUP_PAGES * random_page_cost +
					hops * OPERATORS_PER_HOP * cpu_operator_cost +
					Min(FLASH_BASE_ROWS, rows) * row_cost;
	*total_cost = *startup_cost + index->pages * sequential_page_cost + rows * row_cost;
}
