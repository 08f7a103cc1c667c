#include "postgres.h"

#include "executor/executor.h"

#include "pg/executor/pass_through.h"
#include "pg/executor/stable_sort.h"
#include "pg/executor/valve_node.h"

typedef struct FlashValveState
{
	CustomScanState node;
	FlashQuota *quota;
} FlashValveState;

static void
begin_node(CustomScanState *node, EState *executor, int flags)
{
	flash_pass_through_begin(node, flags);
}

static TupleTableSlot *
next_row(ScanState *node)
{
	FlashQuota *quota = ((FlashValveState *) node)->quota;
	TupleTableSlot *row;

	if (quota != NULL && quota->rows <= 0)
	{
		quota->paused = true;
		return NULL;
	}
	row = ExecProcNode(outerPlanState(node));
	if (TupIsNull(row))
		return NULL;
	if (quota != NULL)
		quota->rows--;
	return flash_store_columns(node->ss_ScanTupleSlot, row);
}

/* A rival is not run when a locked row is tested again. */
static TupleTableSlot *
exec_node(CustomScanState *node)
{
	Assert(node->ss.ps.state->es_epq_active == NULL);
	return ExecScan(&node->ss, next_row, NULL);
}

static void
rescan_node(CustomScanState *node)
{
	flash_rescan_child(outerPlanState(node));
}

static void
end_node(CustomScanState *node)
{
	ExecEndNode(outerPlanState(node));
}

static const CustomExecMethods exec_methods = {
	.CustomName = FLASH_VALVE_NAME,
	.BeginCustomScan = begin_node,
	.ExecCustomScan = exec_node,
	.EndCustomScan = end_node,
	.ReScanCustomScan = rescan_node,
};

void
flash_set_quota(PlanState *node, FlashQuota *quota)
{
	for (; node != NULL; node = outerPlanState(node))
		if (IsA(node, CustomScanState) && ((CustomScanState *) node)->methods == &exec_methods)
			((FlashValveState *) node)->quota = quota;
		else if (!IsA(node, NestLoopState) && !IsA(node, ResultState))
			return;
}

static Node *
create_state(CustomScan *plan)
{
	FlashValveState *state =
		(FlashValveState *) newNode(sizeof(FlashValveState), T_CustomScanState);

	state->node.methods = &exec_methods;
	return (Node *) state;
}

const CustomScanMethods flash_valve_methods = {
	.CustomName = FLASH_VALVE_NAME,
	.CreateCustomScanState = create_state,
};
