#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "utils/selfuncs.h"

#include "pg/planner/goal.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/limit.h"
#include "pg/planner/outer_row.h"
#include "pg/planner/radius.h"
#include "pg/planner/scan_path.h"

/*
 * Nothing is known of how many rows a threshold keeps. The planner takes it for a third, but it is
 * written to keep few: take it to keep as many as the planner expects of an equality.
 */
#define NARROWING (DEFAULT_EQ_SEL / DEFAULT_INEQ_SEL)

typedef struct Search
{
	PlannerInfo *root;
	IndexOptInfo *index;
	FlashOuterRow outer;
} Search;

/* An expression as it is below any outer join or grouping set. It is only fit to be matched. */
static Node *
before_nulling(Node *node, void *context)
{
	while (node != NULL && IsA(node, PlaceHolderVar))
		node = (Node *) ((PlaceHolderVar *) node)->phexpr;
	node = expression_tree_mutator(node, before_nulling, context);
#if PG_VERSION_NUM >= 160000
	if (node != NULL && IsA(node, Var))
		((Var *) node)->varnullingrels = NULL;
#endif
	return node;
}

/* A distance + 0 to order or aggregate by asks for all the rows within the threshold too. */
static bool
adds_zero(Node *node, void *context)
{
	Search *search = context;
	Expr *expr = (Expr *) node;
	FlashSortKey best;
	FlashScore score;

	if (node == NULL)
		return false;
	if (is_opclause(node) && flash_is_repeatable(node))
	{
		flash_trace_aggregate(&expr, &best);
		expr = (Expr *) before_nulling((Node *) expr, NULL);
		expr = flash_translate(search->root, search->index->rel,
							   flash_bind_outer_row(search->root, &search->outer, expr));
		if (flash_match_score(expr, flash_measure_of(search->index), &score) && score.adds_zero)
			return true;
	}
	return expression_tree_walker(node, adds_zero, context);
}

/* There a missed row would be left as it is, or under NOT IN be changed when it should not. */
static bool
changes_rows(const PlannerInfo *root)
{
	for (; root != NULL; root = root->parent_root)
		if (root->parse->hasModifyingCTE ||
			(root->parse->commandType != CMD_SELECT && root->parse->commandType != CMD_INSERT))
			return true;
	return false;
}

/* A waived threshold's vector may be no vector at all. With NULL, the scan reads the table. */
static Expr *
unless_waived(const FlashThreshold *threshold)
{
	Node *query = (Node *) threshold->score.query;
	CaseExpr *choice = makeNode(CaseExpr);
	ListCell *cell;

	if (threshold->waivers == NIL)
		return (Expr *) query;
	choice->casetype = exprType(query);
	choice->defresult = (Expr *) query;
	choice->location = -1;
	foreach (cell, threshold->waivers)
	{
		CaseWhen *when = makeNode(CaseWhen);

		when->expr = lfirst(cell);
		when->result = (Expr *) makeNullConst(choice->casetype, -1, InvalidOid);
		when->location = -1;
		choice->args = lappend(choice->args, when);
	}
	return (Expr *) choice;
}

/* A policy must not miss a row that it lets through. */
static Expr *
find_query(const PlannerInfo *root, const IndexOptInfo *index, List *conditions)
{
	ListCell *cell;

	foreach (cell, conditions)
	{
		const RestrictInfo *info = lfirst(cell);
		FlashThreshold threshold;

		if (info->security_level >= root->qual_security_level &&
			flash_match_threshold(info->clause, flash_measure_of(index), &threshold) &&
			!threshold.score.adds_zero)
			return unless_waived(&threshold);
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
flash_radius_path(PlannerInfo *root, IndexOptInfo *index, List *conditions, Relids outer)
{
	Expr *query = find_query(root, index, conditions);
	FlashOrder order = {.rewritten = true, .limited = may_stop_early(root), .sorts_pages = true};
	Path *path;

	if (query == NULL || changes_rows(root) ||
		adds_zero((Node *) root->processed_tlist, &(Search){root, index, {outer, NIL}}))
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
