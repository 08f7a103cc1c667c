#include "postgres.h"

#include "optimizer/appendinfo.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"

#include "pg/planner/inheritance.h"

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

static bool
has_nulled_column(Expr *expr, Index table)
{
#if PG_VERSION_NUM >= 160000
	ListCell *cell;

	foreach (cell, pull_var_clause((Node *) expr, PVC_RECURSE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS |
													  PVC_RECURSE_PLACEHOLDERS))
		if ((Index) lfirst_node(Var, cell)->varno == table &&
			!bms_is_empty(lfirst_node(Var, cell)->varnullingrels))
			return true;
#endif
	return false;
}

Expr *
flash_translate(PlannerInfo *root, const RelOptInfo *rel, Expr *expr)
{
	AppendRelInfo *link = parent_link(root, rel);

	if (link == NULL)
		return expr;
	expr = flash_translate(root, find_base_rel(root, (int) link->parent_relid), expr);
	if (has_nulled_column(expr, link->parent_relid))
		return expr;
	return (Expr *) adjust_appendrel_attrs(root, (Node *) expr, 1, &link);
}
