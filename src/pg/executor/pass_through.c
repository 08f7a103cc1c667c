#include "postgres.h"

#include "executor/executor.h"
#include "nodes/makefuncs.h"

#include "pg/executor/pass_through.h"

/*
 * EXPLAIN can name a field of a record, or a window, only at the node that made it, so it has to be
 * led down to the outer plan. The planner allows no reference to that plan in custom_scan_tlist.
 * Such a list therefore waits in custom_private, and takes the other's place when the node starts.
 * Both have the same types, which are all that the executor reads of them.
 *
 * The server finds the parameters that a node needs, as for sending them to workers, in
 * custom_exprs. It may also turn those into references to columns, so it is the private ones that
 * are evaluated.
 */
Plan *
flash_pass_through_plan(const CustomScanMethods *methods, Plan *outer, List *private,
						int expressions)
{
	CustomScan *node = makeNode(CustomScan);
	List *references = NIL;
	ListCell *cell;

	foreach (cell, outer->targetlist)
	{
		TargetEntry *entry = flatCopyTargetEntry(lfirst(cell));

		entry->expr = (Expr *) makeVarFromTargetEntry(OUTER_VAR, entry);
		references = lappend(references, entry);
	}
	node->scan.plan.targetlist = copyObject(outer->targetlist);
	node->custom_scan_tlist = copyObject(outer->targetlist);
	node->custom_private = lappend(copyObject(private), references);
	node->custom_exprs = list_truncate(copyObject(private), expressions);
	node->methods = methods;
	outerPlan(node) = outer;
	return &node->scan.plan;
}

void
flash_pass_through_begin(CustomScanState *node, int flags)
{
	CustomScan *plan = castNode(CustomScan, node->ss.ps.plan);

	plan->custom_scan_tlist = llast(plan->custom_private);
	outerPlanState(node) = ExecInitNode(outerPlan(plan), node->ss.ps.state, flags);
	node->ss.ps.resultopsset = true;
	node->ss.ps.resultopsfixed = false;
}

void
flash_rescan_child(PlanState *child)
{
	if (child->chgParam == NULL)
		ExecReScan(child);
}

int64
flash_evaluate_rows(ExprState *rows, PlanState *node, int64 if_null)
{
	bool is_null = true;
	Datum value = 0;

	if (rows != NULL)
		value = ExecEvalExprSwitchContext(rows, node->ps_ExprContext, &is_null);
	return is_null ? if_null : Min(DatumGetInt64(value), FLASH_ALL_ROWS);
}
