#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "storage/bufmgr.h"

#include "pg/executor/pass_through.h"
#include "pg/executor/rival.h"

/* The work of a step, so that a plan that reads no buffers also comes to the end of its turn. */
#define STEP_WORK (1.0 / 32)

/* Rows that a stage's valves read at a time. More would save calls, and overrun a turn by more. */
#define STEP_ROWS 4

/*
 * A presorted rival gets one part of work for so many of the scan's. It wins only if it needs
 * little, and a narrow threshold, the usual one, should not cost twice as much for its sake.
 */
#define PRESORTED_HANDICAP 3

static bool
is_full(const PlanState *node)
{
	return IsA(node, MaterialState) && ((const MaterialState *) node)->eof_underlying;
}

/* Does a hash join have no rows on its inner side, and so none of its own? */
static bool
is_empty_join(const PlanState *node)
{
	const MaterialState *rows = (MaterialState *) outerPlanState(innerPlanState(node));
	JoinType type = ((const JoinState *) node)->jointype;

	return (type == JOIN_INNER || type == JOIN_SEMI) && is_full(&rows->ss.ps) &&
		   rows->tuplestorestate != NULL && tuplestore_tuple_count(rows->tuplestorestate) == 0;
}

/* Will the node leave its outer side unread? What a one-time filter shuts off must not be run. */
static bool
skips_input(const PlanState *node)
{
	if (IsA(node, ResultState))
		return !ExecQual(((const ResultState *) node)->resconstantqual, node->ps_ExprContext);
	return IsA(node, HashJoinState) && is_empty_join(node);
}

/*
 * The first Material that is not full, and that can be filled beforehand: it needs nothing of a
 * nested loop's outer row, is not for workers, and is not of a partition that may yet be pruned.
 * Changed parameters would reach a node only when its parent runs, so this passes them down.
 */
static PlanState *
find_stage(const FlashRival *rival, PlanState *node)
{
	const AppendState *append = (AppendState *) node;
	PlanState *stage;

	check_stack_depth();
	if (node == NULL || !bms_is_subset(node->plan->extParam, rival->plan->plan->allParam) ||
		IsA(node, GatherState) || IsA(node, GatherMergeState))
		return NULL;
	if (node->chgParam != NULL)
		ExecReScan(node);
	if (is_full(node))
		return NULL;
	stage = find_stage(rival, IsA(node, SubqueryScanState) ? ((SubqueryScanState *) node)->subplan
														   : innerPlanState(node));
	if (IsA(node, AppendState) && append->as_prune_state == NULL)
		for (int i = 0; i < append->as_nplans && stage == NULL; i++)
			stage = find_stage(rival, append->appendplans[i]);
	if (stage == NULL && !skips_input(node))
		stage = find_stage(rival, outerPlanState(node));
	return stage == NULL && IsA(node, MaterialState) ? node : stage;
}

/* The pages that `node` is sure to read, if a sequential scan drives it. */
static double
sequential_pages(const PlanState *node)
{
	for (; node != NULL && !is_full(node); node = outerPlanState(node))
		if (IsA(node, SeqScanState))
			return RelationGetNumberOfBlocks(((const ScanState *) node)->ss_currentRelation);
		else if (skips_input(node))
			break;
	return 0;
}

static void
set_quota(FlashRival *rival, FlashQuota *quota)
{
	if (rival->stage != NULL)
		flash_set_quota(rival->stage == rival->plan ? rival->plan : outerPlanState(rival->stage),
						quota);
}

/* A Material that has not been told to keep its rows may have passed some on, in an earlier query.
 */
static void
keep_rows(MaterialState *material)
{
	if (!(material->eflags & EXEC_FLAG_REWIND))
		ExecReScan(&material->ss.ps);
	material->eflags |= EXEC_FLAG_REWIND;
}

static void
begin_stage(FlashRival *rival)
{
	set_quota(rival, NULL);
	rival->stage = find_stage(rival, rival->plan);
	if (rival->stage == NULL)
		rival->stage = rival->plan;
	else
		keep_rows((MaterialState *) rival->stage);
	rival->stage_floor = sequential_pages(rival->stage);
	set_quota(rival, &rival->quota);
}

static void
sort_row(FlashRival *rival, TupleTableSlot *row)
{
	if (rival->sorted == NULL)
	{
		bool is_bounded = rival->bound < FLASH_ALL_ROWS && rival->order == NULL;

		rival->sorted = flash_stable_sort_begin(&rival->sort, is_bounded ? TUPLESORT_ALLOWBOUNDED
																		 : TUPLESORT_NONE);
		if (is_bounded)
			tuplesort_set_bound(rival->sorted, rival->bound);
	}
	tuplesort_puttupleslot(rival->sorted, flash_number_row(&rival->sort, row));
}

static void
finish(FlashRival *rival)
{
	rival->status = FLASH_RIVAL_WON;
	if (rival->sorted != NULL)
		tuplesort_performsort(rival->sorted);
}

/* A sub-select or a CTE has one state for both plans, and so its parameters are rightly shared. */
static bool
find_loop_parameters(PlanState *node, void *context)
{
	FlashRival *rival = context;
	ListCell *cell;

	if (list_member_ptr(node->state->es_subplanstates, node))
		return false;
	foreach (cell, IsA(node, NestLoopState) ? ((NestLoop *) node->plan)->nestParams : NIL)
	{
		FlashLoopParameter *parameter = palloc0(sizeof(FlashLoopParameter));

		parameter->place =
			&node->state->es_param_exec_vals[lfirst_node(NestLoopParam, cell)->paramno];
		rival->loop_parameters = lappend(rival->loop_parameters, parameter);
	}
	return planstate_tree_walker(node, find_loop_parameters, context);
}

static void
swap_loop_parameters(const FlashRival *rival)
{
	ListCell *cell;

	foreach (cell, rival->loop_parameters)
	{
		FlashLoopParameter *parameter = lfirst(cell);
		ParamExecData value = *parameter->place;

		*parameter->place = parameter->other;
		parameter->other = value;
	}
}

void
flash_rival_init(FlashRival *rival, PlanState *plan, bool is_loop)
{
	*rival = (FlashRival){.plan = plan, .is_loop = is_loop};
	find_loop_parameters(plan, rival);
}

void
flash_rival_presorted(FlashRival *rival, PlanState *node, const Sort *keys)
{
	rival->last_row =
		ExecInitExtraTupleSlot(node->state, ExecGetResultType(rival->plan), &TTSOpsMinimalTuple);
	rival->order = palloc(sizeof(SortSupportData));
	*rival->order = (SortSupportData){
		.ssup_cxt = CurrentMemoryContext,
		.ssup_collation = keys->collations[0],
		.ssup_attno = keys->sortColIdx[0],
	};
	PrepareSortSupportFromOrderingOp(keys->sortOperators[0], rival->order);
}

/* Does a presorted row come after all that the bound takes, and after their ties? */
static bool
is_past_bound(FlashRival *rival, TupleTableSlot *row)
{
	NullableDatum last;
	NullableDatum next;

	if (rival->order == NULL || ++rival->rows < rival->bound)
		return false;
	if (rival->rows <= Max(rival->bound, 1))
		ExecCopySlot(rival->last_row, row);
	last.value = slot_getattr(rival->last_row, rival->order->ssup_attno, &last.isnull);
	next.value = slot_getattr(row, rival->order->ssup_attno, &next.isnull);
	return ApplySortComparator(last.value, last.isnull, next.value, next.isnull, rival->order) != 0;
}

/* A Material takes a pause for the end of its input. Once full, it is rewound for its reader. */
static void
take_step(FlashRival *rival)
{
	bool is_last_stage = rival->stage == rival->plan;
	TupleTableSlot *row;

	rival->stage_floor = 0;
	rival->quota = (FlashQuota){.rows = STEP_ROWS};
	row = ExecProcNode(rival->stage);
	if (!TupIsNull(row))
	{
		if (is_last_stage && is_past_bound(rival, row))
			finish(rival);
		else if (is_last_stage)
			sort_row(rival, row);
	}
	else if (rival->quota.paused)
	{
		if (!is_last_stage)
			((MaterialState *) rival->stage)->eof_underlying = false;
	}
	else if (is_last_stage)
		finish(rival);
	else
	{
		ExecReScan(rival->stage);
		begin_stage(rival);
	}
}

static double
take_elapsed(FlashRival *rival)
{
	int64 since = rival->clock;

	rival->clock = flash_work_clock();
	return (double) (rival->clock - since);
}

void
flash_rival_start_clock(FlashRival *rival)
{
	rival->clock = flash_work_clock();
}

void
flash_rival_stop_clock(FlashRival *rival)
{
	rival->ordered_work += take_elapsed(rival);
}

/*
 * A stage does not begin until the ordered plan has done as much as its sequential scan will. That
 * loses nothing, as the rival could not have won sooner, and spares most queries the rival's work.
 */
void
flash_rival_take_turn(FlashRival *rival, double ahead, double most)
{
	MemoryContext caller = MemoryContextSwitchTo(rival->plan->state->es_query_cxt);

	flash_rival_stop_clock(rival);
	swap_loop_parameters(rival);
	if (rival->status == FLASH_RIVAL_WAITING)
	{
		rival->status = FLASH_RIVAL_RUNNING;
		ExecReScan(rival->plan);
		begin_stage(rival);
	}
	while (rival->status == FLASH_RIVAL_RUNNING &&
		   rival->work + rival->stage_floor < Min(rival->ordered_work + ahead, most))
	{
		take_step(rival);
		rival->work +=
			(take_elapsed(rival) + STEP_WORK) * (rival->order != NULL ? PRESORTED_HANDICAP : 1);
	}
	swap_loop_parameters(rival);
	MemoryContextSwitchTo(caller);
}

/* A Sort over several partitions asks for all rows, though none past the bound can matter. */
TupleTableSlot *
flash_rival_next(FlashRival *rival)
{
	Assert(rival->status == FLASH_RIVAL_WON);
	if (rival->sorted == NULL || (rival->order == NULL && rival->taken++ >= rival->bound) ||
		!tuplesort_gettupleslot(rival->sorted, true, false, rival->sort.outgoing, NULL))
		return NULL;
	return rival->sort.outgoing;
}

void
flash_rival_reset(FlashRival *rival)
{
	ExecClearTuple(rival->sort.outgoing);
	if (rival->sorted != NULL)
		tuplesort_end(rival->sorted);
	set_quota(rival, NULL);
	*rival = (FlashRival){.plan = rival->plan,
						  .is_loop = rival->is_loop,
						  .sort = rival->sort,
						  .order = rival->order,
						  .last_row = rival->last_row,
						  .loop_parameters = rival->loop_parameters};
}
