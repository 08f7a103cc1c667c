#include "postgres.h"

#include "access/genam.h"
#include "catalog/pg_am.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/planmain.h"
#include "optimizer/tlist.h"
#include "utils/rel.h"

#include "pg/executor/pass_through.h"
#include "pg/executor/valve_node.h"
#include "pg/planner/rival_plan.h"

static Plan *make_pipeline(Plan *plan, bool feeds_loop);

static bool
is_btree(Oid index)
{
	Relation relation = index_open(index, NoLock);
	bool result = relation->rd_rel->relam == BTREE_AM_OID;

	index_close(relation, NoLock);
	return result;
}

/*
 * A bitmap is made in one step, however many more rows it has than was expected. A plain scan of a
 * btree reads the same pages if it is for one key, and not many more if the estimate is right.
 */
static Plan *
without_bitmap(Plan *plan)
{
	const BitmapIndexScan *bitmap = (BitmapIndexScan *) outerPlan(plan);
	IndexScan *scan;

	if (!IsA(plan, BitmapHeapScan) || !IsA(bitmap, BitmapIndexScan) || !is_btree(bitmap->indexid))
		return plan;
	scan = makeNode(IndexScan);
	scan->scan = *(Scan *) plan;
	NodeSetTag(scan, T_IndexScan);
	outerPlan(scan) = NULL;
	scan->indexid = bitmap->indexid;
	scan->indexqual = bitmap->indexqual;
	scan->indexqualorig = bitmap->indexqualorig;
	scan->indexorderdir = ForwardScanDirection;
	return &scan->scan.plan;
}

/* An index-only scan reads few buffers for many rows, and has not all of its columns to give. */
static bool
is_filtered_scan(const Plan *plan)
{
	return plan->qual != NIL &&
		   (IsA(plan, SeqScan) || IsA(plan, IndexScan) || IsA(plan, BitmapHeapScan));
}

static List *
columns_for(List *expressions)
{
	return add_to_flat_tlist(NIL, pull_var_clause((Node *) expressions, PVC_RECURSE_PLACEHOLDERS));
}

/* It tests the conditions in their order, and only then computes its columns, as a scan does. */
static Plan *
add_valve(Plan *plan, List *conditions)
{
	List *targets = plan->targetlist;
	Plan *valve;

	if (conditions != NIL)
		plan->targetlist = columns_for(list_make2(targets, conditions));
	valve = flash_pass_through_plan(&flash_valve_methods, plan, NIL, 0);
	valve->targetlist = copyObject(targets);
	valve->qual = conditions;
	valve->startup_cost = plan->startup_cost;
	valve->total_cost = plan->total_cost;
	valve->plan_rows = plan->plan_rows;
	valve->plan_width = plan->plan_width;
	return valve;
}

static List *
take_list(List **list)
{
	List *taken = *list;

	*list = NIL;
	return taken;
}

/* Put the outer row's columns in place of the parameters that stand for them in a loop. */
static Node *
without_parameters(Node *node, void *context)
{
	ListCell *cell;

	if (node == NULL || !IsA(node, Param))
		return expression_tree_mutator(node, without_parameters, context);
	foreach (cell, ((NestLoop *) context)->nestParams)
		if (((Param *) node)->paramkind == PARAM_EXEC &&
			lfirst_node(NestLoopParam, cell)->paramno == ((Param *) node)->paramid)
			return (Node *) copyObject(lfirst_node(NestLoopParam, cell)->paramval);
	return node;
}

static bool
has_placeholder(Node *node, void *context)
{
	return node != NULL &&
		   (IsA(node, PlaceHolderVar) || expression_tree_walker(node, has_placeholder, context));
}

/*
 * One outer row may have any number of inner rows, so the conditions on those are tested above the
 * loop, and the join's own after them. Only columns are read from a row that a policy has not
 * passed.
 */
static List *
take_loop_conditions(NestLoop *loop)
{
	Plan *inner = innerPlan(loop);
	List *conditions;
	ListCell *cell;

	if (loop->join.jointype != JOIN_INNER || loop->join.inner_unique || !is_filtered_scan(inner) ||
		has_placeholder((Node *) list_make5(loop->join.plan.targetlist, loop->join.joinqual,
											outerPlan(loop)->targetlist, inner->targetlist,
											inner->qual),
						NULL))
		return NIL;
	foreach (cell, loop->nestParams)
		if (tlist_member((Expr *) lfirst_node(NestLoopParam, cell)->paramval,
						 outerPlan(loop)->targetlist) == NULL)
			return NIL;
	inner->targetlist = columns_for(list_make2(inner->targetlist, inner->qual));
	conditions = (List *) without_parameters((Node *) take_list(&inner->qual), loop);
	return list_concat(conditions, take_list(&loop->join.joinqual));
}

/* A sequential scan that drops no row needs no stage of its own, as its work is known. */
static Plan *
make_stage(Plan *plan, bool is_read_at_once)
{
	if (!is_read_at_once && IsA(plan, SeqScan) && plan->qual == NIL)
		return plan;
	return materialize_finished_plan(make_pipeline(plan, false));
}

/* Cut stages off below a node that cannot pause. A merge join may leave much of its inputs unread.
 */
static Plan *
cut_stages(Plan *plan)
{
	ListCell *cell;

	check_stack_depth();
	if (plan == NULL || IsA(plan, Gather) || IsA(plan, GatherMerge) || IsA(plan, CustomScan))
		return plan;
	if (IsA(plan, SubqueryScan))
		((SubqueryScan *) plan)->subplan = cut_stages(((SubqueryScan *) plan)->subplan);
	foreach (cell, IsA(plan, Append) ? ((Append *) plan)->appendplans : NIL)
		lfirst(cell) = make_stage(lfirst(cell), false);
	innerPlan(plan) = cut_stages(innerPlan(plan));
	if (IsA(plan, Material))
		outerPlan(plan) = make_pipeline(outerPlan(plan), false);
	else if (IsA(plan, HashJoin) || IsA(plan, Hash) || IsA(plan, Sort) || IsA(plan, Agg))
		outerPlan(plan) = make_stage(outerPlan(plan), !IsA(plan, HashJoin));
	else
		outerPlan(plan) = cut_stages(outerPlan(plan));
	return plan;
}

/* A nested loop, too, goes on for as long as it finds no row, so each has a valve below it. */
static Plan *
make_pipeline(Plan *plan, bool feeds_loop)
{
	List *conditions = NIL;

	check_stack_depth();
	plan = without_bitmap(plan);
	if (IsA(plan, Result) && outerPlan(plan) != NULL)
	{
		outerPlan(plan) = make_pipeline(outerPlan(plan), feeds_loop);
		return plan;
	}
	if (IsA(plan, NestLoop))
	{
		innerPlan(plan) = without_bitmap(innerPlan(plan));
		if (((NestLoop *) plan)->nestParams == NIL)
			cut_stages(innerPlan(plan));
		conditions = take_loop_conditions((NestLoop *) plan);
		outerPlan(plan) = make_pipeline(outerPlan(plan), true);
	}
	else if (is_filtered_scan(plan))
		conditions = take_list(&plan->qual);
	else
		cut_stages(plan);
	return conditions != NIL || feeds_loop ? add_valve(plan, conditions) : plan;
}

Plan *
flash_rival_plan(Plan *plan)
{
	return make_pipeline(plan, false);
}
