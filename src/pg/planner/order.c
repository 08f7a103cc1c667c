#include "postgres.h"

#include "access/genam.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "pg/base/compatibility.h"
#include "pg/base/settings.h"
#include "pg/catalog/options.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/limit.h"
#include "pg/planner/order.h"
#include "pg/planner/subquery.h"

/* The one operator of each class. */
#define DISTANCE_STRATEGY 1

/* The planner makes min(x) into a query of its own, ordered by x, whose one column it names so. */
bool
flash_stands_for_aggregate(const PlannerInfo *root)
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
		query->groupingSets != NIL || flash_stands_for_aggregate(root) ||
		is_beyond_scan(linitial(root->query_pathkeys)))
		return false;
	if (root->sort_pathkeys != NIL)
		return linitial(root->sort_pathkeys) == linitial(root->query_pathkeys);
	return root->window_pathkeys != NIL && query->limitCount != NULL;
}

/*
 * May this be a sub-select in a policy or a check option? Such a sub-select is still there, as a
 * SubLink, while it is being planned. A query's CTEs are planned before it has a security level.
 */
static bool
may_decide_access(const PlannerInfo *root)
{
	for (root = root->parent_root; root != NULL; root = root->parent_root)
	{
		ListCell *cell;

		if (checkExprHasSubLink((Node *) root->parse->withCheckOptions))
			return true;
		foreach (cell, root->qual_security_level > 0 ? root->parse->rtable : NIL)
			if (checkExprHasSubLink((Node *) lfirst_node(RangeTblEntry, cell)->securityQuals))
				return true;
	}
	return false;
}

/* Of a UNION ALL it is not known which member is being planned, so any barrier there counts. */
static bool
is_behind_barrier(const PlannerInfo *root)
{
	for (; root->parent_root != NULL; root = root->parent_root)
	{
		const PlannerInfo *parent = root->parent_root;
		const RelOptInfo *rel = flash_place_in_parent(root);

		for (int i = 1; i < parent->simple_rel_array_size; i++)
			if ((rel == NULL || rel->relid == (Index) i) && parent->simple_rte_array[i] != NULL &&
				parent->simple_rte_array[i]->security_barrier)
				return true;
	}
	return false;
}

/*
 * A missed row must not show a role what it may not see. So policies stay exact, and in a view that
 * hides rows it is for the index's owner to opt in. ALTER INDEX does not by itself invalidate the
 * plans that scan the index's table.
 */
bool
flash_may_rewrite(PlannerInfo *root, const IndexOptInfo *index)
{
	Relation relation;
	bool allowed;

	if (flash_rewrite_order == FLASH_REWRITE_OFF || may_decide_access(root))
		return false;
	if (flash_rewrite_order == FLASH_REWRITE_ON && !is_behind_barrier(root))
		return true;
	relation = index_open(index->indexoid, NoLock);
	allowed = flash_index_options(relation).rewrite_order;
	index_close(relation, NoLock);
	root->glob->relationOids = lappend_oid(root->glob->relationOids, index->indexoid);
	return allowed;
}

FlashMeasure
flash_measure_of(const IndexOptInfo *index)
{
	Expr *value = linitial_node(TargetEntry, index->indextlist)->expr;

	return (FlashMeasure){get_opfamily_member(index->opfamily[0], index->opcintype[0],
											  index->opcintype[0], DISTANCE_STRATEGY),
						  value};
}

OpExpr *
flash_make_distance(FlashMeasure measure, Expr *query)
{
	return (OpExpr *) make_opclause(measure.operator, FLOAT8OID, false, measure.value, query,
									InvalidOid, InvalidOid);
}

static bool
score_suits(const FlashScore *score, const PathKey *pathkey)
{
	return flash_score_can_order(score) && score->descends == flash_pathkey_descends(pathkey) &&
		   (score->descends || !pathkey->pk_nulls_first) &&
		   pathkey->pk_opfamily ==
			   lookup_type_cache(score->type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
}

bool
flash_match_order(PlannerInfo *root, IndexOptInfo *index, FlashOrder *order)
{
	const Query *query = root->parse;
	bool has_more_keys = list_length(root->query_pathkeys) > 1;
	FlashMeasure measure;
	PathKey *pathkey;
	ListCell *cell;

	if (!flash_order_is_requested(root))
		return false;
	measure = flash_measure_of(index);
	pathkey = linitial(root->query_pathkeys);
	if (pathkey->pk_eclass->ec_has_volatile)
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
			.distance = flash_make_distance(measure, score.query),
			.rewritten = (has_more_keys && !FLASH_PLANS_SORT_PREFIXES) || score.steps != NIL ||
						 !is_opclause(member->em_expr) ||
						 ((OpExpr *) member->em_expr)->opno != measure.operator,
			.descends = score.descends,
			.limit = flash_first_batch(root, index->rel),
			.limited = flash_wants_few_rows(root),
			.sorts_pages =
				flash_has_limit(root) && !query->hasWindowFuncs && query->distinctClause == NIL,
			.reads_ahead = query->limitOption == LIMIT_OPTION_WITH_TIES || query->hasWindowFuncs ||
						   has_more_keys,
		};
		return !order->rewritten || flash_may_rewrite(root, index);
	}
	return false;
}
