#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/appendinfo.h"
#include "optimizer/pathnode.h"
#include "utils/lsyscache.h"

#include "pg/base/compatibility.h"
#include "pg/base/settings.h"
#include "pg/planner/index_cost.h"
#include "pg/planner/order.h"

/* The one operator of each class. */
#define DISTANCE_STRATEGY 1

static AppendRelInfo *
parent_link(const PlannerInfo *root, const RelOptInfo *rel)
{
	return root->append_rel_array != NULL ? root->append_rel_array[rel->relid] : NULL;
}

RelOptInfo *
flash_named_table(PlannerInfo *root, RelOptInfo *rel)
{
	for (const AppendRelInfo *link; (link = parent_link(root, rel)) != NULL;)
		rel = find_base_rel(root, (int) link->parent_relid);
	return rel;
}

Expr *
flash_translate(PlannerInfo *root, const RelOptInfo *rel, Expr *expr)
{
	AppendRelInfo *link = parent_link(root, rel);

	if (link == NULL)
		return expr;
	expr = flash_translate(root, find_base_rel(root, (int) link->parent_relid), expr);
	return (Expr *) adjust_appendrel_attrs(root, (Node *) expr, 1, &link);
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

bool
flash_has_limit(const PlannerInfo *root)
{
	const Node *count = root->parse->limitCount;

	return count != NULL && !(IsA(count, Const) && ((const Const *) count)->constisnull);
}

/* The planner's limit_tuples is an estimate unless the clauses are constants. */
bool
flash_takes_at_most(const PlannerInfo *root, int64 rows)
{
	const Query *query = root->parse;

	return root->limit_tuples > 0 && root->limit_tuples <= (double) rows &&
		   IsA(query->limitCount, Const) &&
		   (query->limitOffset == NULL || IsA(query->limitOffset, Const)) &&
		   query->limitOption != LIMIT_OPTION_WITH_TIES && query->rowMarks == NIL &&
		   list_length(root->query_pathkeys) == 1 &&
		   bms_membership(root->all_baserels) == BMS_SINGLETON;
}
