/*
 * Rows are read and sorted a page at a time, where a page is as long as the LIMIT. The input's
 * sequence does not depend on the OFFSET, so the pages that it skips hold the rows that earlier
 * queries returned, and a row that those missed is on the page during which it is found.
 *
 * A strict node must ascend across pages too, and so takes the OFFSET's rows into its first page.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/tuplesort.h"

#include "pg/executor/explain.h"
#include "pg/executor/sort_node.h"

/* More rows than any input has. A sum of two does not overflow. */
#define ALL_ROWS (PG_INT64_MAX / 2)

typedef struct Progress
{
	int64 count;
	int64 offset;
	int64 returned;
	int64 page_end;         /* what `returned` will be when the page is out */
	Tuplesortstate *sorted; /* read, and not yet returned */
	int64 ready;            /* how many of those may be returned without reading more */
	Tuplesortstate *late;   /* too late even for the last page; NULL if none is kept */
	bool input_ended;
} Progress;

typedef struct FlashSortState
{
	CustomScanState node;
	const Sort *keys;
	SortSupportData distance; /* the first of them */
	ExprState *count;
	ExprState *offset;
	bool strict;
	bool distinct;

	TupleTableSlot *last_returned;
	TupleTableSlot *farthest_read;
	Progress progress;
} FlashSortState;

static void
begin_node(CustomScanState *node, EState *executor, int flags)
{
	FlashSortState *state = (FlashSortState *) node;
	PlanState *self = &node->ss.ps;
	List *private = castNode(CustomScan, self->plan)->custom_private;

	outerPlanState(self) = ExecInitNode(outerPlan(self->plan), executor, flags);
	ExecInitResultTupleSlotTL(self, &TTSOpsMinimalTuple);
	state->last_returned =
		ExecInitExtraTupleSlot(executor, ExecGetResultType(self), &TTSOpsMinimalTuple);
	state->farthest_read =
		ExecInitExtraTupleSlot(executor, ExecGetResultType(self), &TTSOpsMinimalTuple);

	state->count = ExecInitExpr(list_nth(private, FLASH_SORT_COUNT), self);
	state->offset = ExecInitExpr(list_nth(private, FLASH_SORT_OFFSET), self);
	state->strict = boolVal(list_nth(private, FLASH_SORT_STRICT));
	state->distinct = boolVal(list_nth(private, FLASH_SORT_DISTINCT));
	state->keys = list_nth_node(Sort, private, FLASH_SORT_KEYS);
	state->distance = (SortSupportData){
		.ssup_cxt = CurrentMemoryContext,
		.ssup_nulls_first = state->keys->nullsFirst[0],
		.ssup_attno = state->keys->sortColIdx[0],
	};
	PrepareSortSupportFromOrderingOp(state->keys->sortOperators[0], &state->distance);
}

static int64
evaluate_rows(ExprState *expression, ExprContext *context, int64 if_null)
{
	bool is_null = true;
	Datum rows = expression != NULL ? ExecEvalExprSwitchContext(expression, context, &is_null) : 0;

	return is_null ? if_null : Min(DatumGetInt64(rows), ALL_ROWS);
}

/* The Limit has refused negative values by now. */
static void
evaluate_limit(FlashSortState *state)
{
	ExprContext *context = state->node.ss.ps.ps_ExprContext;
	int64 count = Max(evaluate_rows(state->count, context, ALL_ROWS), 1);
	int64 offset = evaluate_rows(state->offset, context, 0);
	bool one_page = state->strict || count == ALL_ROWS;

	state->progress.count = one_page ? count + offset : count;
	state->progress.offset = one_page ? 0 : offset;
}

static Tuplesortstate *
begin_sort(FlashSortState *state)
{
	const Sort *keys = state->keys;

	return tuplesort_begin_heap(ExecGetResultType(&state->node.ss.ps), keys->numCols,
								keys->sortColIdx, keys->sortOperators, keys->collations,
								keys->nullsFirst, work_mem, NULL, TUPLESORT_NONE);
}

static int
compare_distances(FlashSortState *state, TupleTableSlot *a, TupleTableSlot *b)
{
	NullableDatum left;
	NullableDatum right;

	left.value = slot_getattr(a, state->distance.ssup_attno, &left.isnull);
	right.value = slot_getattr(b, state->distance.ssup_attno, &right.isnull);
	return ApplySortComparator(left.value, left.isnull, right.value, right.isnull,
							   &state->distance);
}

static bool
breaks_ties(const FlashSortState *state)
{
	return state->keys->numCols > 1;
}

/* The input's next row, or NULL. After the last page, only one that may follow those returned. */
static TupleTableSlot *
read_row(FlashSortState *state)
{
	Progress *progress = &state->progress;

	for (;;)
	{
		TupleTableSlot *row = ExecProcNode(outerPlanState(state));
		int order = 1;

		progress->input_ended = TupIsNull(row);
		if (progress->input_ended)
			return NULL;
		if (progress->returned > progress->offset)
			order = compare_distances(state, row, state->last_returned);
		if (order > 0 || (order == 0 && !breaks_ties(state)))
			return row;
		if (state->strict)
			continue;
		if (progress->late == NULL)
			progress->late = begin_sort(state);
		tuplesort_puttupleslot(progress->late, row);
	}
}

/* Begin a new sort with the rows that are left in the last. Returns their number. */
static int64
carry_over(FlashSortState *state)
{
	TupleTableSlot *row = state->node.ss.ps.ps_ResultTupleSlot;
	Tuplesortstate *old = state->progress.sorted;
	int64 rows = 0;

	state->progress.sorted = begin_sort(state);
	if (old == NULL)
		return 0;
	ExecCopySlot(state->last_returned, row);
	for (; tuplesort_gettupleslot(old, true, false, row, NULL); rows++)
		tuplesort_puttupleslot(state->progress.sorted, row);
	tuplesort_end(old);
	return rows;
}

/*
 * Read until `wanted` rows are ready; or, for a distinct node, that many distances. A tie can be
 * broken only when all its rows are in, which a row farther than any before it shows. That row is
 * sorted last, and is not ready until its own ties are in.
 */
static void
read_page(FlashSortState *state, int64 wanted)
{
	Progress *progress = &state->progress;
	int64 counted = progress->ready = carry_over(state);
	TupleTableSlot *row;

	while ((counted < wanted || breaks_ties(state)) && (row = read_row(state)) != NULL)
	{
		bool is_farthest = TTS_EMPTY(state->farthest_read) ||
						   compare_distances(state, row, state->farthest_read) > 0;

		tuplesort_puttupleslot(progress->sorted, row);
		if (is_farthest)
			ExecCopySlot(state->farthest_read, row);
		if (is_farthest && counted >= wanted)
			break;
		counted += is_farthest || !state->distinct;
		progress->ready++;
	}
	tuplesort_performsort(progress->sorted);
}

/* Pages are laid out so that one begins at the OFFSET. After that one, rows are read singly. */
static void
turn_page(FlashSortState *state)
{
	Progress *progress = &state->progress;
	int64 rows = 1;

	if (progress->returned == 0)
		evaluate_limit(state);
	if (progress->returned < progress->offset)
		rows = (progress->offset - progress->returned - 1) % progress->count + 1;
	else if (progress->returned == progress->offset)
		rows = progress->count;
	if (progress->ready < rows && !progress->input_ended)
		read_page(state, rows);
	progress->page_end += rows;
}

/*
 * A LockRows may skip rows that were counted on, until the input has no more. Late rows are then
 * better out of order, as a locking clause's rows may be anyway, than lost to its caller.
 */
static TupleTableSlot *
exec_node(CustomScanState *node)
{
	Progress *progress = &((FlashSortState *) node)->progress;
	TupleTableSlot *row = node->ss.ps.ps_ResultTupleSlot;

	if (progress->returned == progress->page_end)
		turn_page((FlashSortState *) node);
	progress->returned++;
	progress->ready--;
	if (tuplesort_gettupleslot(progress->sorted, true, false, row, NULL) || progress->late == NULL)
		return row;

	tuplesort_end(progress->sorted);
	progress->sorted = progress->late;
	progress->late = NULL;
	tuplesort_performsort(progress->sorted);
	tuplesort_gettupleslot(progress->sorted, true, false, row, NULL);
	return row;
}

static void
forget_rows(FlashSortState *state)
{
	ExecClearTuple(state->node.ss.ps.ps_ResultTupleSlot);
	ExecClearTuple(state->farthest_read);
	if (state->progress.sorted != NULL)
		tuplesort_end(state->progress.sorted);
	if (state->progress.late != NULL)
		tuplesort_end(state->progress.late);
	state->progress = (Progress){0};
}

/* An input whose parameters have changed rescans itself when it is next asked for a row. */
static void
rescan_node(CustomScanState *node)
{
	forget_rows((FlashSortState *) node);
	if (outerPlanState(node)->chgParam == NULL)
		ExecReScan(outerPlanState(node));
}

static void
end_node(CustomScanState *node)
{
	forget_rows((FlashSortState *) node);
	ExecEndNode(outerPlanState(node));
}

static void
explain_node(CustomScanState *node, List *ancestors, struct ExplainState *explain)
{
	flash_explain_sort_keys(node->ss.ps.plan, ((FlashSortState *) node)->keys, ancestors, explain);
}

static const CustomExecMethods exec_methods = {
	.CustomName = FLASH_SORT_NAME,
	.BeginCustomScan = begin_node,
	.ExecCustomScan = exec_node,
	.EndCustomScan = end_node,
	.ReScanCustomScan = rescan_node,
	.ExplainCustomScan = explain_node,
};

static Node *
create_state(CustomScan *plan)
{
	FlashSortState *state = (FlashSortState *) newNode(sizeof(FlashSortState), T_CustomScanState);

	state->node.methods = &exec_methods;
	return (Node *) state;
}

const CustomScanMethods flash_sort_methods = {
	.CustomName = FLASH_SORT_NAME,
	.CreateCustomScanState = create_state,
};
