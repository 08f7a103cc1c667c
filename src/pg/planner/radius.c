#include "postgres.h"

#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "utils/selfuncs.h"

#include "pg/planner/inheritance.h"
#include "pg/planner/limit.h"
#include "pg/planner/radius.h"
#include "pg/planner/scan_path.h"

/*
 * Nothing is known of how many rows a threshold keeps. The planner takes it for a third, but it is
 * written to keep few: take it to keep as many as the planner expects of an equality.
 */
#define NARROWING (DEFAULT_EQ_SEL / DEFAULT_INEQ_SEL)

/* ORDER BY distance + 0 asks for all the rows within the threshold, as well as for their order. */
static bool
is_ordered_exactly(PlannerInfo *root, IndexOptInfo *index, FlashOuterRow *outer)
{
	ListCell *cell;

	foreach (cell, root->parse->sortClause)
	{
		Expr *key = (Expr *) get_sortgroupclause_expr(lfirst(cell), root->processed_tlist);
		FlashScore score;

		key = flash_translate(root, index->rel, flash_bind_outer_row(root, outer, key));
		if (flash_match_score(key, flash_measure_of(index), &score) && score.adds_zero)
			return true;
	}
	return false;
}

/* Rows that a statement changes, or that a policy lets through, must not be missed. */
static Expr *
find_query(PlannerInfo *root, IndexOptInfo *index, List *conditions)
{
	ListCell *cell;

	if (bms_is_member((int) flash_named_table(root, index->rel)->relid, root->all_result_relids))
		return NULL;
	foreach (cell, conditions)
	{
		const RestrictInfo *info = lfirst(cell);
		FlashThreshold threshold;

		if (info->security_level >= root->qual_security_level &&
			flash_match_threshold(info->clause, flash_measure_of(index), &threshold) &&
			!threshold.score.adds_zero)
			return threshold.score.query;
	}
	return NULL;
}

/* As under EXISTS, or a LIMIT with no order. */
static bool
may_stop_early(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return root->tuple_fraction > 0 && query->sortClause == NIL && !query->hasAggs &&
		   query->groupClause == NIL && query->distinctClause == NIL && !query->hasWindowFuncs;
}

Path *
flash_radius_path(PlannerInfo *root, IndexOptInfo *index, List *conditions, FlashOuterRow *outer)
{
	Expr *query = find_query(root, index, conditions);
	FlashOrder order = {.rewritten = true, .limited = may_stop_early(root), .sorts_pages = true};
	Path *path;

	if (query == NULL || is_ordered_exactly(root, index, outer))
		return NULL;
	order.distance = flash_make_distance(flash_measure_of(index), query);
	order.limit = order.limited ? flash_first_batch(root, index->rel) : NULL;
	path = flash_scan_path(root, index, &order);
	if (path == NULL)
		return NULL;
	path->total_cost = path->startup_cost + NARROWING * (path->total_cost - path->startup_cost);
	path->rows = clamp_row_est(NARROWING * path->rows);
	return path;
}

static void
narrow_paths(List *paths)
{
	ListCell *cell;

	foreach (cell, paths)
	{
		Path *path = lfirst(cell);

		path->rows = clamp_row_est(NARROWING * path->rows);
	}
}

void
flash_expect_narrow_radius(PlannerInfo *root, RelOptInfo *rel)
{
	double rows = clamp_row_est(NARROWING * rel->rows);
	RelOptInfo *table = IS_SIMPLE_REL(rel) ? flash_named_table(root, rel) : rel;

	if (table != rel)
		table->rows = clamp_row_est(table->rows - (rel->rows - rows));
	rel->rows = rows;
	narrow_paths(rel->pathlist);
	narrow_paths(rel->partial_pathlist);
}
