#include "postgres.h"

#include "access/nbtree.h"
#include "catalog/pg_class.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "pg/planner/repetition.h"

/*
 * The server's own test does not look into a sub-select that has been planned. Of one within that,
 * only a parameter may be left, and its InitPlan can run anew for each row.
 */
static bool
has_volatile_subplan(Node *node, void *context)
{
	const PlannerGlobal *global = context;

	if (node == NULL)
		return false;
	if (IsA(node, SubPlan))
	{
		const PlannerInfo *root =
			list_nth_node(PlannerInfo, global->subroots, ((SubPlan *) node)->plan_id - 1);

		if (contain_volatile_functions((Node *) root->parse) ||
			has_volatile_subplan((Node *) list_make2(root->parse, root->init_plans), context))
			return true;
	}
	if (IsA(node, Query))
		return ((Query *) node)->rowMarks != NIL ||
			   query_tree_walker((Query *) node, has_volatile_subplan, context, 0);
	return expression_tree_walker(node, has_volatile_subplan, context);
}

bool
flash_is_volatile(const PlannerInfo *root, Node *node)
{
	return contain_volatile_functions(node) || has_volatile_subplan(node, root->glob);
}

static bool
has_hashed_subplan(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, SubPlan) && ((SubPlan *) node)->useHashTable)
		return true;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, has_hashed_subplan, context, 0);
	return expression_tree_walker(node, has_hashed_subplan, context);
}

/* Does this query, or one around it, take values from an outer query's row? */
static bool
is_correlated(const PlannerInfo *root)
{
	while ((root = root->parent_root) != NULL)
		if (root->plan_params != NIL || root->hasRecursion)
			return true;
	return false;
}

/* Equal values that differ, as 1.0 and 1.00 do, make a group whose value depends on the plan. */
static bool
groups_alike(const Query *query)
{
	ListCell *cell;

	foreach (cell, list_concat_copy(query->groupClause, query->distinctClause))
	{
		Node *key = get_sortgroupclause_expr(lfirst(cell), query->targetList);
		const TypeCacheEntry *type = lookup_type_cache(exprType(key), TYPECACHE_BTREE_OPFAMILY);
		Oid test = get_opfamily_proc(type->btree_opf, type->btree_opintype, type->btree_opintype,
									 BTEQUALIMAGE_PROC);

		if (!OidIsValid(test) ||
			!DatumGetBool(OidFunctionCall1Coll(test, exprCollation(key),
											   ObjectIdGetDatum(type->btree_opintype))))
			return false;
	}
	return true;
}

/*
 * The planner can make two plans of a subquery unless it has one of the first of these. The others
 * may let two runs give different rows.
 */
static bool
may_plan_twice(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return root->append_rel_list == NIL && query->cteList == NIL && !root->hasAlternativeSubPlans &&
		   (root->init_plans == NIL || !is_correlated(root)) && root->minmax_aggs == NIL &&
		   query->groupingSets == NIL && query->setOperations == NULL &&
		   query->limitCount == NULL && query->limitOffset == NULL && !query->hasDistinctOn &&
		   !query->hasWindowFuncs && !contain_agg_clause((Node *) query->targetList) &&
		   groups_alike(query);
}

/* Two plans would share the parameters of a LATERAL subquery, and the rows of a recursion. */
static bool
may_scan_twice(const RangeTblEntry *entry, const RelOptInfo *rel)
{
	if (entry->rtekind == RTE_RELATION)
		return entry->relkind != RELKIND_FOREIGN_TABLE && entry->tablesample == NULL;
	if (rel->subroot != NULL)
		return rel->subplan_params == NIL && may_plan_twice(rel->subroot) &&
			   !flash_is_volatile(rel->subroot, (Node *) rel->subroot->parse) &&
			   flash_may_join_twice(rel->subroot);
	return !entry->self_reference;
}

/* A lock on a semi-join names the match that was met first, which need not be the same twice. */
static bool
locks_some_match(const PlannerInfo *root)
{
	ListCell *cell;

	foreach (cell, root->rowMarks != NIL ? root->join_info_list : NIL)
		if (lfirst_node(SpecialJoinInfo, cell)->jointype == JOIN_SEMI)
			return true;
	return false;
}

/*
 * The server counts on one plan for each partition of such a join. It changes their paths in place,
 * and what it prunes in one plan it may not open in another.
 */
static bool
may_join_by_partitions(const PlannerInfo *root)
{
	int tables = 0;

	for (int i = -1; (i = bms_next_member(root->all_baserels, i)) >= 0;)
		tables += root->simple_rel_array[i]->consider_partitionwise_join;
	return tables > 1;
}

/*
 * Of the two states of a hashed SubPlan, only the first to run learns that a parameter has changed.
 * The query's own locks and its output are above both plans, and a CTE is run once for both.
 */
bool
flash_may_join_twice(const PlannerInfo *root)
{
	Query joins = {
		.type = T_Query, .rtable = root->parse->rtable, .jointree = root->parse->jointree};

	for (int i = 1; i < root->simple_rel_array_size; i++)
		if (root->simple_rel_array[i] != NULL &&
			!may_scan_twice(root->simple_rte_array[i], root->simple_rel_array[i]))
			return false;
	return !locks_some_match(root) && !may_join_by_partitions(root) &&
		   !flash_is_volatile(root, (Node *) &joins) &&
		   !flash_is_volatile(root, (Node *) root->placeholder_list) &&
		   !(is_correlated(root) &&
			 has_hashed_subplan((Node *) list_make2(root->parse, root->append_rel_list), NULL));
}
