#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "utils/lsyscache.h"

#include "pg/base/compatibility.h"
#include "pg/base/settings.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/order.h"

/* The one operator of each class. */
#define DISTANCE_STRATEGY 1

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

static FlashMeasure
measure_of(const IndexOptInfo *index)
{
	Expr *value = linitial_node(TargetEntry, index->indextlist)->expr;

	return (FlashMeasure){get_opfamily_member(index->opfamily[0], index->opcintype[0],
											  index->opcintype[0], DISTANCE_STRATEGY),
						  value};
}

/* An ascending score, such as distance + 0, is how a query asks to be exact. */
static bool
score_suits(const FlashScore *score, const PathKey *pathkey)
{
	if (flash_pathkey_descends(pathkey))
		return score->descends && flash_rewrite_order;
	return score->steps == NIL && !pathkey->pk_nulls_first;
}

bool
flash_match_order(PlannerInfo *root, IndexOptInfo *index, FlashOrder *order)
{
	bool breaks_ties = list_length(root->query_pathkeys) > 1 && !FLASH_PLANS_SORT_PREFIXES;
	FlashMeasure measure;
	PathKey *pathkey;
	ListCell *cell;

	if (!flash_order_is_requested(root) || (breaks_ties && !flash_rewrite_order))
		return false;
	measure = measure_of(index);
	pathkey = linitial(root->query_pathkeys);
	if (pathkey->pk_eclass->ec_has_volatile ||
		pathkey->pk_opfamily != get_op_opfamily_sortfamily(measure.operator, index->opfamily[0]))
		return false;
	foreach (cell, pathkey->pk_eclass->ec_members)
	{
		const EquivalenceMember *member = lfirst(cell);
		FlashScore score;

		if (member->em_is_child ||
			!bms_is_subset(member->em_relids, flash_named_table(root, index->rel)->relids) ||
			!flash_match_score(flash_translate(root, index->rel, member->em_expr), measure,
							   &score) ||
			!score_suits(&score, pathkey))
			continue;
		*order = (FlashOrder){
			.pathkey = pathkey,
			.distance = (OpExpr *) make_opclause(measure.operator, FLOAT8OID, false, measure.value,
												 score.query, InvalidOid, InvalidOid),
			.rewritten = breaks_ties || score.descends,
			.descends = score.descends,
		};
		return true;
	}
	return false;
}
