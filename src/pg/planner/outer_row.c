#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paramassign.h"
#include "optimizer/restrictinfo.h"

#include "pg/executor/score.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/outer_row.h"

typedef struct Binding
{
	PlannerInfo *root;
	FlashOuterRow *outer;
} Binding;

static int
parameter_for(const Binding *binding, Var *column)
{
	PlannerParamItem *item;
	ListCell *cell;

	foreach (cell, binding->outer->parameters)
		if (equal(lfirst_node(PlannerParamItem, cell)->item, column))
			return lfirst_node(PlannerParamItem, cell)->paramId;
	item = makeNode(PlannerParamItem);
	item->item = (Node *) column;
	item->paramId = generate_new_exec_param(binding->root, column->vartype, column->vartypmod,
											column->varcollid)
						->paramid;
	binding->outer->parameters = lappend(binding->outer->parameters, item);
	return item->paramId;
}

/* The columns within a placeholder need not be in the outer row. */
static Node *
bind_columns(Node *node, void *context)
{
	const Binding *binding = context;
	Var *column = (Var *) node;
	Param *parameter;

	if (node == NULL || IsA(node, PlaceHolderVar))
		return node;
	if (!IsA(node, Var) || !bms_is_member(column->varno, binding->outer->relids))
		return expression_tree_mutator(node, bind_columns, context);
	parameter = makeNode(Param);
	parameter->paramkind = PARAM_EXEC;
	parameter->paramid = parameter_for(binding, column);
	parameter->paramtype = column->vartype;
	parameter->paramtypmod = column->vartypmod;
	parameter->paramcollid = column->varcollid;
	parameter->location = -1;
	return (Node *) parameter;
}

Expr *
flash_bind_outer_row(PlannerInfo *root, FlashOuterRow *outer, Expr *expr)
{
	return outer != NULL ? (Expr *) bind_columns((Node *) expr, &(Binding){root, outer}) : expr;
}

/* The join will test it again. One that leaves the inner table out is of no use to the scan. */
static bool
can_be_bound(const RestrictInfo *info, const FlashOuterRow *outer)
{
	ListCell *cell;

	foreach (cell, pull_var_clause((Node *) info->clause, PVC_INCLUDE_PLACEHOLDERS))
		if (!IsA(lfirst(cell), Var))
			return false;
	return !bms_is_subset(info->clause_relids, outer->relids) &&
		   flash_is_repeatable((Node *) info->clause);
}

List *
flash_bind_conditions(PlannerInfo *root, const RelOptInfo *rel, FlashOuterRow *outer, List *infos)
{
	List *clauses = NIL;
	ListCell *cell;

	foreach (cell, infos)
		if (can_be_bound(lfirst(cell), outer))
			clauses = lappend(clauses, lfirst_node(RestrictInfo, cell)->clause);
	return (List *) flash_translate(root, rel, flash_bind_outer_row(root, outer, (Expr *) clauses));
}

/* Paths that have been made will test the table's new conditions too. */
static void
keep_from_workers(RelOptInfo *rel)
{
	ListCell *cell;

	rel->consider_parallel = false;
	rel->partial_pathlist = NIL;
	foreach (cell, rel->pathlist)
		((Path *) lfirst(cell))->parallel_safe = false;
}

/* They come after the table's policies, as the query's own conditions do. */
List *
flash_add_conditions(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	List *infos = NIL;
	ListCell *cell;

	foreach (cell, clauses)
	{
		RestrictInfo *info = make_simple_restrictinfo(root, lfirst(cell));

		info->security_level = root->qual_security_level;
		info->leakproof = !contain_leaked_vars(lfirst(cell));
		infos = lappend(infos, info);
	}
	if (rel->consider_parallel && !is_parallel_safe(root, (Node *) clauses))
		keep_from_workers(rel);
	rel->baserestrictinfo = list_concat_copy(rel->baserestrictinfo, infos);
	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		index->indrestrictinfo = list_concat_copy(index->indrestrictinfo, infos);
	}
	return infos;
}

RelOptInfo *
flash_copy_table(const RelOptInfo *rel)
{
	RelOptInfo *copy = memcpy(palloc(sizeof(RelOptInfo)), rel, sizeof(RelOptInfo));
	ListCell *cell;

	copy->consider_parallel = false;
	copy->indexlist = list_copy(rel->indexlist);
	foreach (cell, copy->indexlist)
	{
		IndexOptInfo *index = memcpy(palloc(sizeof(IndexOptInfo)), lfirst(cell), sizeof(*index));

		index->rel = copy;
		lfirst(cell) = index;
	}
	return copy;
}
