#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "parser/parsetree.h"

#include "pg/executor/score.h"
#include "pg/planner/limit.h"
#include "pg/planner/subquery.h"

/* The parent sizes its relations in turn, and plans each subquery as it comes to it. */
const RelOptInfo *
flash_place_in_parent(const PlannerInfo *root)
{
	const PlannerInfo *parent = root->parent_root;

	for (int i = -1; parent != NULL && (i = bms_next_member(parent->all_baserels, i)) >= 0;)
	{
		RelOptInfo *rel = parent->simple_rel_array[i];

		if (rel->rows == 0 && !IS_DUMMY_REL(rel))
			return rel->rtekind == RTE_SUBQUERY && !parent->simple_rte_array[i]->inh ? rel : NULL;
	}
	return NULL;
}

static Node *
replace_columns(Node *node, void *targets)
{
	if (node != NULL && IsA(node, Var))
		return (Node *) get_tle_by_resno(targets, ((Var *) node)->varattno)->expr;
	return expression_tree_mutator(node, replace_columns, targets);
}

bool
flash_restate_in_subquery(const PlannerInfo *root, const RelOptInfo *rel, Expr **expr)
{
	ListCell *cell;

	foreach (cell, pull_var_clause((Node *) *expr, PVC_INCLUDE_PLACEHOLDERS))
	{
		const Var *column = lfirst(cell);

		if (!IsA(column, Var) || (Index) column->varno != rel->relid || column->varattno <= 0)
			return false;
	}
	*expr = (Expr *) replace_columns((Node *) *expr, root->processed_tlist);
	return flash_is_repeatable((Node *) *expr);
}

/*
 * A subquery with a LIMIT or an OFFSET has a use for its own order. The key is computed for rows
 * that the subquery may yet drop, so behind a barrier it must tell nothing of them, as by an error.
 */
bool
flash_parents_order(const PlannerInfo *root, const RelOptInfo *rel, FlashSortKey *key)
{
	const PlannerInfo *parent = root->parent_root;

	return root->parse->limitCount == NULL && root->parse->limitOffset == NULL &&
		   flash_takes_first_rows(parent) &&
		   flash_key_of_clause(linitial(parent->parse->sortClause), parent->processed_tlist, key) &&
		   !(parent->simple_rte_array[rel->relid]->security_barrier &&
			 contain_leaked_vars((Node *) key->expr)) &&
		   flash_restate_in_subquery(root, rel, &key->expr);
}

Path *
flash_scan_in_parents_order(PlannerInfo *root, RelOptInfo *rel, Path *path)
{
	PlannerInfo *parent = root->parent_root;
	List *pathkeys = make_pathkeys_for_sortclauses(
		parent, list_make1(linitial(parent->parse->sortClause)), parent->processed_tlist);

#if PG_VERSION_NUM >= 160000
	return &create_subqueryscan_path(parent, rel, path, false, pathkeys, rel->lateral_relids)->path;
#else
	return &create_subqueryscan_path(parent, rel, path, pathkeys, rel->lateral_relids)->path;
#endif
}
