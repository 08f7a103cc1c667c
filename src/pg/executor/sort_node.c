/*
 * Rows are read and sorted a page at a time, where a page is as long as the LIMIT. The input's
 * sequence does not depend on the OFFSET, so the pages that it skips hold the rows that earlier
 * queries returned, and a row that those missed is on the page during which it is found.
 *
 * A strict node must ascend across pages too, and so takes the OFFSET's rows into its first page.
 */
#include "postgres.h"

#include "executor/executor.h"

#include "pg/executor/explain.h"
#include "pg/executor/pass_through.h"
#include "pg/executor/sort_node.h"
#include "pg/executor/stable_sort.h"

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
	FlashStableSort sort;
	SortSupportData distance; /* its first key */
	ExprState *count;
	ExprState *offset;
	bool strict;
	bool distinct;
	bool breaks_ties;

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
	const Sort *keys = list_nth_node(Sort, private, FLASH_SORT_KEYS);
	TupleDesc columns;

	flash_pass_through_begin(node, flags);
	flash_stable_sort_init(&state->sort, self, keys);
	columns = state->sort.outgoing->tts_tupleDescriptor;
	state->last_returned = ExecInitExtraTupleSlot(executor, columns, &TTSOpsMinimalTuple);
	state->farthest_read = ExecInitExtraTupleSlot(executor, columns, &TTSOpsMinimalTuple);
	state->count = ExecInitExpr(list_nth(private, FLASH_SORT_COUNT), self);
	state->offset = ExecInitExpr(list_nth(private, FLASH_SORT_OFFSET), self);
	state->strict = boolVal(list_nth(private, FLASH_SORT_STRICT));
	state->distinct = boolVal(list_nth(private, FLASH_SORT_DISTINCT));
	state->breaks_ties = boolVal(list_nth(private, FLASH_SORT_TIES));
	state->distance = (SortSupportData){
		.ssup_cxt = CurrentMemoryContext,
		.ssup_collation = keys->collations[0],
		.ssup_nulls_first = keys->nullsFirst[0],
		.ssup_attno = keys->sortColIdx[0],
	};
	PrepareSortSupportFromOrderingOp(keys->sortOperators[0], &state->distance);
}

static void
evaluate_limit(FlashSortState *state)
{
	PlanState *self = &state->node.ss.ps;
	int64 count = Max(flash_evaluate_rows(state->count, self, FLASH_ALL_ROWS), 1);
	int64 offset = flash_evaluate_rows(state->offset, self, 0);
	bool one_page = state->strict || count == FLASH_ALL_ROWS;

	state->progress.count = one_page ? count + offset : count;
	state->progress.offset = one_page ? 0 : offset;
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
		row = flash_number_row(&state->sort, row);
		if (progress->returned > progress->offset)
			order = compare_distances(state, row, state->last_returned);
		if (order > 0 || (order == 0 && !state->breaks_ties))
			return row;
		if (state->strict)
			continue;
		if (progress->late == NULL)
			progress->late = flash_stable_sort_begin(&state->sort, TUPLESORT_NONE);
		tuplesort_puttupleslot(progress->late, row);
	}
}

/* Begin a new sort with the rows that are left in the last. Returns their number. */
static int64
carry_over(FlashSortState *state)
{
	TupleTableSlot *row = state->sort.outgoing;
	Tuplesortstate *old = state->progress.sorted;
	int64 rows = 0;

	state->progress.sorted = flash_stable_sort_begin(&state->sort, TUPLESORT_NONE);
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

	while ((counted < wanted || state->breaks_ties) && (row = read_row(state)) != NULL)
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
 * A LockRows or a ProjectSet may drop rows that were counted on, until the input has no more. Late
 * rows then come last, so that none is lost. A locking clause's rows may be out of order anyway,
 * and a ProjectSet has another FlashSort above it.
 */
static bool
next_row(FlashSortState *state)
{
	Progress *progress = &state->progress;

	if (progress->returned == progress->page_end)
		turn_page(state);
	progress->returned++;
	progress->ready--;
	if (tuplesort_gettupleslot(progress->sorted, true, false, state->sort.outgoing, NULL))
		return true;
	if (progress->late == NULL)
		return false;

	tuplesort_end(progress->sorted);
	progress->sorted = progress->late;
	progress->late = NULL;
	tuplesort_performsort(progress->sorted);
	return tuplesort_gettupleslot(progress->sorted, true, false, state->sort.outgoing, NULL);
}

static TupleTableSlot *
exec_node(CustomScanState *node)
{
	FlashSortState *state = (FlashSortState *) node;

	return next_row(state) ? flash_store_columns(node->ss.ss_ScanTupleSlot, state->sort.outgoing)
						   : NULL;
}

static void
forget_rows(FlashSortState *state)
{
	ExecClearTuple(state->sort.outgoing);
	ExecClearTuple(state->farthest_read);
	if (state->progress.sorted != NULL)
		tuplesort_end(state->progress.sorted);
	if (state->progress.late != NULL)
		tuplesort_end(state->progress.late);
	state->progress = (Progress){0};
}

static void
rescan_node(CustomScanState *node)
{
	forget_rows((FlashSortState *) node);
	flash_rescan_child(outerPlanState(node));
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
	CustomScan *plan = castNode(CustomScan, node->ss.ps.plan);

	flash_explain_sort_keys(&plan->scan.plan, list_nth(plan->custom_private, FLASH_SORT_KEYS),
							ancestors, explain);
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
