#include "postgres.h"

#include "catalog/pg_class.h"
#include "catalog/pg_constraint.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/paths.h"

#include "pg/planner/one_row.h"

/* The key of a parent by inheritance says nothing of its children's rows. */
bool
flash_columns_identify_row(PlannerInfo *root, const RelOptInfo *table, List *exprs)
{
	const RangeTblEntry *entry = root->simple_rte_array[table->relid];
	List *constraints = NIL;

	return entry->rtekind == RTE_RELATION &&
		   (!entry->inh || entry->relkind == RELKIND_PARTITIONED_TABLE) &&
		   check_functional_grouping(entry->relid, table->relid, 0, exprs, &constraints);
}

/* The expressions that must equal a constant, or a value from the one row of `known`. */
static List *
pinned_expressions(const PlannerInfo *root, const RelOptInfo *rel, Relids known)
{
	List *pinned = NIL;

	for (int i = -1; (i = bms_next_member(rel->eclass_indexes, i)) >= 0;)
	{
		const EquivalenceClass *class = list_nth(root->eq_classes, i);
		List *members = NIL;
		bool is_pinned = false;
		ListCell *cell;

		foreach (cell, class->ec_members)
		{
			const EquivalenceMember *member = lfirst(cell);

			members = lappend(members, member->em_expr);
			is_pinned |= !member->em_is_child && bms_is_subset(member->em_relids, known);
		}
		if (is_pinned && !class->ec_broken && !class->ec_has_volatile)
			pinned = list_concat(pinned, members);
	}
	return pinned;
}

static bool
query_is_one_row(PlannerInfo *root)
{
	const Query *query = root->parse;
	const Const *limit = (const Const *) query->limitCount;

	check_stack_depth();
	if (limit != NULL && IsA(limit, Const) && !limit->constisnull &&
		DatumGetInt64(limit->constvalue) <= 1 && query->limitOption != LIMIT_OPTION_WITH_TIES)
		return true;
	if (query->hasTargetSRFs || query->groupingSets != NIL || query->setOperations != NULL)
		return false;
	return (query->hasAggs && query->groupClause == NIL) ||
		   flash_is_one_row(root, root->all_baserels);
}

/* A recursive query's reference to itself is read before that query has a plan. */
static bool
cte_is_one_row(PlannerInfo *root, const RangeTblEntry *entry)
{
	ListCell *cte;
	ListCell *id;

	for (Index level = 0; level < entry->ctelevelsup; level++)
		root = root->parent_root;
	forboth(cte, root->parse->cteList, id, root->cte_plan_ids)
	{
		if (strcmp(lfirst_node(CommonTableExpr, cte)->ctename, entry->ctename) == 0)
			return query_is_one_row(list_nth(root->glob->subroots, lfirst_int(id) - 1));
	}
	return false;
}

static bool
functions_are_one_row(const RangeTblEntry *entry)
{
	ListCell *cell;

	foreach (cell, entry->functions)
		if (expression_returns_set(lfirst_node(RangeTblFunction, cell)->funcexpr))
			return false;
	return true;
}

static bool
rel_is_one_row(PlannerInfo *root, RelOptInfo *rel, Relids known)
{
	const RangeTblEntry *entry = root->simple_rte_array[rel->relid];

	switch (entry->rtekind)
	{
		case RTE_RELATION:
			return relation_has_unique_index_for(root, rel, NIL, NIL, NIL) ||
				   flash_columns_identify_row(root, rel, pinned_expressions(root, rel, known));
		case RTE_SUBQUERY:
			return rel->subroot != NULL && query_is_one_row(rel->subroot);
		case RTE_CTE:
			return cte_is_one_row(root, entry);
		case RTE_FUNCTION:
			return functions_are_one_row(entry);
		case RTE_VALUES:
			return list_length(entry->values_lists) == 1;
		default:
			return entry->rtekind == RTE_RESULT;
	}
}

/* One row may lead to the next by a key. A full join can make two rows of one and one. */
bool
flash_is_one_row(PlannerInfo *root, Relids relids)
{
	Relids wanted = bms_intersect(relids, root->all_baserels);
	Relids known = NULL;
	int count;
	ListCell *cell;

	foreach (cell, root->join_info_list)
		if (lfirst_node(SpecialJoinInfo, cell)->jointype == JOIN_FULL)
			return false;
	do
	{
		count = bms_num_members(known);
		for (int i = -1; (i = bms_next_member(wanted, i)) >= 0;)
			if (!bms_is_member(i, known) && rel_is_one_row(root, root->simple_rel_array[i], known))
				known = bms_add_member(known, i);
	} while (bms_num_members(known) > count);
	return count == bms_num_members(wanted);
}
