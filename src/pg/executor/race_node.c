#include "postgres.h"

#include "executor/executor.h"

#include "pg/executor/explain.h"
#include "pg/executor/pass_through.h"
#include "pg/executor/race_node.h"
#include "pg/executor/row_bag.h"
#include "pg/executor/scan_node.h"

typedef struct FlashRaceState
{
	CustomScanState node;
	ExprState *count;
	ExprState *offset;
	FlashRival rival;
	bool started;
	FlashRowBag returned; /* by the ordered plan */
	int64 queries;
	int64 rival_wins;
} FlashRaceState;

/*
 * Have the scans that drive the ordered plan give the rival its turns. They end early when it wins,
 * so no node above them may keep its input for another query. Returns false if there is none: the
 * node is then the one row that gives a loop's inner scan its vector.
 */
static bool
enter_scans(PlanState *node, FlashRival *rival)
{
	bool found = IsA(node, CustomScanState);

	if (found)
		flash_scan_set_rival((CustomScanState *) node, rival);
	else if (IsA(node, MergeAppendState))
		for (int i = 0; i < ((MergeAppendState *) node)->ms_nplans; i++)
			found |= enter_scans(((MergeAppendState *) node)->mergeplans[i], rival);
	else if (IsA(node, AppendState))
		for (int i = 0; i < ((AppendState *) node)->as_nplans; i++)
			found |= enter_scans(((AppendState *) node)->appendplans[i], rival);
	else if ((IsA(node, NestLoopState) || IsA(node, ResultState)) && outerPlanState(node) != NULL)
		found = enter_scans(outerPlanState(node), rival);
	return found || (IsA(node, NestLoopState) && enter_scans(innerPlanState(node), rival));
}

/* When a locked row is tested again, each table gives its one row to only one scan. */
static void
begin_node(CustomScanState *node, EState *executor, int flags)
{
	FlashRaceState *state = (FlashRaceState *) node;
	PlanState *self = &node->ss.ps;
	List *private = castNode(CustomScan, self->plan)->custom_private;
	const Sort *keys = list_nth_node(Sort, private, FLASH_RACE_KEYS);

	flash_pass_through_begin(node, flags);
	innerPlanState(self) = ExecInitNode(innerPlan(self->plan), executor, flags);
	flash_rival_init(&state->rival, innerPlanState(self),
					 boolVal(list_nth(private, FLASH_RACE_LOOP)));
	if (boolVal(list_nth(private, FLASH_RACE_PRESORTED)))
		flash_rival_presorted(&state->rival, self, keys);
	flash_stable_sort_init(&state->rival.sort, self, keys);
	flash_row_bag_init(&state->returned, self, keys->sortColIdx[0]);
	state->count = ExecInitExpr(list_nth(private, FLASH_RACE_COUNT), self);
	state->offset = ExecInitExpr(list_nth(private, FLASH_RACE_OFFSET), self);
	if (executor->es_epq_active == NULL)
		enter_scans(outerPlanState(self), &state->rival);
}

static void
start_query(FlashRaceState *state)
{
	PlanState *self = &state->node.ss.ps;

	state->started = true;
	state->queries++;
	state->rival.bound = flash_evaluate_rows(state->count, self, FLASH_ALL_ROWS) +
						 flash_evaluate_rows(state->offset, self, 0);
}

/* The rival could not leave out the rows that have been returned, if they outgrew work_mem. */
static TupleTableSlot *
next_ordered_row(FlashRaceState *state)
{
	FlashRival *rival = &state->rival;
	TupleTableSlot *row;

	flash_rival_start_clock(rival);
	row = ExecProcNode(outerPlanState(state));
	flash_rival_stop_clock(rival);
	state->rival_wins += rival->status == FLASH_RIVAL_WON;
	if (TupIsNull(row) || rival->status == FLASH_RIVAL_WON)
		return NULL;
	rival->dropped_rows--;
	if (rival->status != FLASH_RIVAL_WITHDRAWN && !flash_row_bag_add(&state->returned, row))
		rival->status = FLASH_RIVAL_WITHDRAWN;
	return row;
}

static TupleTableSlot *
exec_node(CustomScanState *node)
{
	FlashRaceState *state = (FlashRaceState *) node;
	TupleTableSlot *row = NULL;

	if (!state->started)
		start_query(state);
	if (state->rival.status != FLASH_RIVAL_WON)
		row = next_ordered_row(state);
	if (state->rival.status != FLASH_RIVAL_WON)
		return row;
	while ((row = flash_rival_next(&state->rival)) != NULL)
	{
		row = flash_store_columns(node->ss.ss_ScanTupleSlot, row);
		if (!flash_row_bag_take(&state->returned, row))
			break;
	}
	return row;
}

static void
rescan_node(CustomScanState *node)
{
	FlashRaceState *state = (FlashRaceState *) node;

	state->started = false;
	flash_rival_reset(&state->rival);
	flash_row_bag_empty(&state->returned);
	flash_rescan_child(outerPlanState(node));
}

static void
end_node(CustomScanState *node)
{
	flash_rival_reset(&((FlashRaceState *) node)->rival);
	ExecEndNode(outerPlanState(node));
	ExecEndNode(innerPlanState(node));
}

static void
explain_node(CustomScanState *node, List *ancestors, struct ExplainState *explain)
{
	const FlashRaceState *state = (FlashRaceState *) node;

	flash_explain_winner(state->queries - state->rival_wins, state->rival_wins, explain);
}

static const CustomExecMethods exec_methods = {
	.CustomName = FLASH_RACE_NAME,
	.BeginCustomScan = begin_node,
	.ExecCustomScan = exec_node,
	.EndCustomScan = end_node,
	.ReScanCustomScan = rescan_node,
	.ExplainCustomScan = explain_node,
};

static Node *
create_state(CustomScan *plan)
{
	FlashRaceState *state = (FlashRaceState *) newNode(sizeof(FlashRaceState), T_CustomScanState);

	state->node.methods = &exec_methods;
	return (Node *) state;
}

const CustomScanMethods flash_race_methods = {
	.CustomName = FLASH_RACE_NAME,
	.CreateCustomScanState = create_state,
};
