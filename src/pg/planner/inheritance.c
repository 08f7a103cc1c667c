#include "postgres.h"

#include "optimizer/appendinfo.h"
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

Expr *
flash_translate(PlannerInfo *root, const RelOptInfo *rel, Expr *expr)
{
	AppendRelInfo *link = parent_link(root, rel);

	if (link == NULL)
		return expr;
	expr = flash_translate(root, find_base_rel(root, (int) link->parent_relid), expr);
	return (Expr *) adjust_appendrel_attrs(root, (Node *) expr, 1, &link);
}
