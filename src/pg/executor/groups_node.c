/*
 * Rows are read a page at a time, and a page ends only where the score changes. One sort brings
 * each group's best rows to its front, and another puts those in the order of their scores. Rows of
 * a group that an earlier page has had are dropped.
 *
 * The first page has all the groups that the LIMIT takes, so that a late row still counts for its
 * group. Later ones have one each. Their sizes do not depend on the OFFSET.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "lib/rbtree.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/memutils.h"
#include "utils/numeric.h"
#include "utils/tuplesort.h"

#include "pg/executor/explain.h"
#include "pg/executor/groups_node.h"
#include "pg/executor/pass_through.h"

/* The keys of the selection that follow those of the group. */
#define RANKING_KEYS 2

/* A member of the set of groups met so far. That is a tree, since a key may have no hash. */
typedef struct KnownGroup
{
	RBTNode node;
	NullableDatum *keys;
	int64 page;
} KnownGroup;

typedef struct FlashGroupsState
{
	CustomScanState node;
	ExprState *count;
	const Sort *selection;
	const Sort *output;
	SortSupport keys; /* of the selection */
	int group_keys;

	MemoryContext set_context;
	RBTree *known;
	NullableDatum *probe;

	Tuplesortstate *candidates;
	Tuplesortstate *ready;
	TupleTableSlot *previous; /* the last row that was read, or selected */
	TupleTableSlot *next;     /* the first row of the next page */
	int64 page;
	bool input_ended;
} FlashGroupsState;

static bool
rows_agree(const FlashGroupsState *state, TupleTableSlot *a, TupleTableSlot *b, int first, int end)
{
	MemoryContext caller =
		MemoryContextSwitchTo(state->node.ss.ps.ps_ExprContext->ecxt_per_tuple_memory);
	int order = 0;

	for (int i = first; i < end && order == 0; i++)
	{
		NullableDatum left;
		NullableDatum right;

		left.value = slot_getattr(a, state->keys[i].ssup_attno, &left.isnull);
		right.value = slot_getattr(b, state->keys[i].ssup_attno, &right.isnull);
		order = ApplySortComparator(left.value, left.isnull, right.value, right.isnull,
									&state->keys[i]);
	}
	MemoryContextSwitchTo(caller);
	ResetExprContext(state->node.ss.ps.ps_ExprContext);
	return order == 0;
}

static int
compare_groups(const RBTNode *a, const RBTNode *b, void *argument)
{
	const FlashGroupsState *state = argument;
	const NullableDatum *left = ((const KnownGroup *) a)->keys;
	const NullableDatum *right = ((const KnownGroup *) b)->keys;
	MemoryContext caller =
		MemoryContextSwitchTo(state->node.ss.ps.ps_ExprContext->ecxt_per_tuple_memory);
	int order = 0;

	for (int i = 0; i < state->group_keys && order == 0; i++)
		order = ApplySortComparator(left[i].value, left[i].isnull, right[i].value, right[i].isnull,
									&state->keys[i]);
	MemoryContextSwitchTo(caller);
	return order;
}

static void
keep_existing(RBTNode *existing, const RBTNode *added, void *argument)
{
}

static RBTNode *
allocate_group(void *argument)
{
	return MemoryContextAlloc(((FlashGroupsState *) argument)->set_context, sizeof(KnownGroup));
}

static const KnownGroup *
find_group(FlashGroupsState *state, TupleTableSlot *row)
{
	KnownGroup group = {.keys = state->probe};

	ResetExprContext(state->node.ss.ps.ps_ExprContext);
	for (int i = 0; i < state->group_keys; i++)
		group.keys[i].value = slot_getattr(row, state->keys[i].ssup_attno, &group.keys[i].isnull);
	return (KnownGroup *) rbt_find(state->known, &group.node);
}

/* Add the group that find_group() did not find. */
static void
add_group(FlashGroupsState *state, TupleDesc columns)
{
	MemoryContext caller = MemoryContextSwitchTo(state->set_context);
	KnownGroup group = {.keys = palloc(sizeof(NullableDatum) * state->group_keys),
						.page = state->page};
	bool is_new;

	for (int i = 0; i < state->group_keys; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, state->keys[i].ssup_attno - 1);

		group.keys[i] = state->probe[i];
		if (!group.keys[i].isnull)
			group.keys[i].value = datumCopy(group.keys[i].value, column->attbyval, column->attlen);
	}
	rbt_insert(state->known, &group.node, &is_new);
	MemoryContextSwitchTo(caller);
}

static bool
has_no_score(const FlashGroupsState *state, TupleTableSlot *row)
{
	AttrNumber column = state->output->sortColIdx[0];
	Oid type = TupleDescAttr(row->tts_tupleDescriptor, column - 1)->atttypid;
	bool is_null;
	Datum score = slot_getattr(row, column, &is_null);

	return is_null || (type == FLOAT8OID && isnan(DatumGetFloat8(score))) ||
		   (type == FLOAT4OID && isnan(DatumGetFloat4(score))) ||
		   (type == NUMERICOID && numeric_is_nan(DatumGetNumeric(score)));
}

/*
 * The page takes in all the rest of the input, and so need not remember its groups, once those fill
 * work_mem. So it does after a NULL or NaN, which may come first and yet not be its group's best.
 */
static bool
must_read_all(const FlashGroupsState *state, TupleTableSlot *row)
{
	return has_no_score(state, row) ||
		   MemoryContextMemAllocated(state->set_context, false) > (Size) work_mem * 1024;
}

static void
read_page(FlashGroupsState *state, int64 groups)
{
	int score = state->selection->numCols - 1;
	TupleTableSlot *row = state->page > 1 ? state->next : ExecProcNode(outerPlanState(state));
	bool reads_all = false;

	for (; !TupIsNull(row); row = ExecProcNode(outerPlanState(state)))
	{
		const KnownGroup *group;

		if (groups <= 0 && !reads_all && !rows_agree(state, row, state->previous, score, score + 1))
		{
			ExecCopySlot(state->next, row);
			return;
		}
		reads_all = reads_all || must_read_all(state, row);
		group = find_group(state, row);
		if (group == NULL || group->page == state->page)
			tuplesort_puttupleslot(state->candidates, row);
		if (group != NULL || reads_all)
			continue;
		add_group(state, row->tts_tupleDescriptor);
		if (--groups == 0)
			ExecCopySlot(state->previous, row);
	}
	state->input_ended = true;
}

static void
select_best_rows(FlashGroupsState *state)
{
	TupleTableSlot *row = state->node.ss.ps.ps_ResultTupleSlot;
	TupleTableSlot *best = ExecClearTuple(state->previous);

	tuplesort_performsort(state->candidates);
	while (tuplesort_gettupleslot(state->candidates, true, false, row, NULL))
	{
		CHECK_FOR_INTERRUPTS();
		if (TTS_EMPTY(best) || !rows_agree(state, row, best, 0, state->group_keys))
			ExecCopySlot(best, row);
		if (rows_agree(state, row, best, state->group_keys, state->selection->numCols))
			tuplesort_puttupleslot(state->ready, row);
	}
	tuplesort_performsort(state->ready);
}

static Tuplesortstate *
begin_sort(FlashGroupsState *state, const Sort *keys)
{
	return tuplesort_begin_heap(ExecGetResultType(&state->node.ss.ps), keys->numCols,
								keys->sortColIdx, keys->sortOperators, keys->collations,
								keys->nullsFirst, work_mem, NULL, TUPLESORT_NONE);
}

static void
end_sorts(FlashGroupsState *state)
{
	ExecClearTuple(state->node.ss.ps.ps_ResultTupleSlot);
	if (state->ready == NULL)
		return;
	tuplesort_end(state->candidates);
	tuplesort_end(state->ready);
	state->candidates = state->ready = NULL;
}

/* The node above reads one row past the last group that it returns. With no keys, there is one. */
static void
turn_page(FlashGroupsState *state)
{
	int64 groups = 1;

	if (state->page++ == 0)
	{
		MemoryContext caller = MemoryContextSwitchTo(state->set_context);

		state->known = rbt_create(sizeof(KnownGroup), compare_groups, keep_existing, allocate_group,
								  NULL, state);
		MemoryContextSwitchTo(caller);
		if (state->group_keys > 0)
			groups += Max(flash_evaluate_rows(state->count, &state->node.ss.ps, FLASH_ALL_ROWS), 0);
	}
	end_sorts(state);
	state->candidates = begin_sort(state, state->selection);
	state->ready = begin_sort(state, state->output);
	read_page(state, groups);
	select_best_rows(state);
	state->input_ended |= state->group_keys == 0;
}

static TupleTableSlot *
exec_node(CustomScanState *node)
{
	FlashGroupsState *state = (FlashGroupsState *) node;
	TupleTableSlot *row = node->ss.ps.ps_ResultTupleSlot;

	while (state->page == 0 ||
		   (!tuplesort_gettupleslot(state->ready, true, false, row, NULL) && !state->input_ended))
		turn_page(state);
	return row;
}

static void
prepare_keys(FlashGroupsState *state)
{
	const Sort *selection = state->selection;

	state->group_keys = selection->numCols - RANKING_KEYS;
	state->probe = palloc(sizeof(NullableDatum) * state->group_keys);
	state->keys = palloc(sizeof(SortSupportData) * selection->numCols);
	for (int i = 0; i < selection->numCols; i++)
	{
		state->keys[i] = (SortSupportData){
			.ssup_cxt = CurrentMemoryContext,
			.ssup_collation = selection->collations[i],
			.ssup_nulls_first = selection->nullsFirst[i],
			.ssup_attno = selection->sortColIdx[i],
		};
		PrepareSortSupportFromOrderingOp(selection->sortOperators[i], &state->keys[i]);
	}
}

static void
begin_node(CustomScanState *node, EState *executor, int flags)
{
	FlashGroupsState *state = (FlashGroupsState *) node;
	PlanState *self = &node->ss.ps;
	List *private = castNode(CustomScan, self->plan)->custom_private;

	flash_pass_through_begin(node, flags);
	ExecInitResultTupleSlotTL(self, &TTSOpsMinimalTuple);
	state->previous =
		ExecInitExtraTupleSlot(executor, ExecGetResultType(self), &TTSOpsMinimalTuple);
	state->next = ExecInitExtraTupleSlot(executor, ExecGetResultType(self), &TTSOpsMinimalTuple);
	state->count = ExecInitExpr(list_nth(private, FLASH_GROUPS_COUNT), self);
	state->selection = list_nth_node(Sort, private, FLASH_GROUPS_SELECTION);
	state->output = list_nth_node(Sort, private, FLASH_GROUPS_OUTPUT);
	state->set_context =
		AllocSetContextCreate(CurrentMemoryContext, FLASH_GROUPS_NAME, ALLOCSET_DEFAULT_SIZES);
	prepare_keys(state);
}

static void
rescan_node(CustomScanState *node)
{
	FlashGroupsState *state = (FlashGroupsState *) node;

	end_sorts(state);
	MemoryContextReset(state->set_context);
	state->page = 0;
	state->input_ended = false;
	flash_rescan_child(outerPlanState(node));
}

static void
end_node(CustomScanState *node)
{
	end_sorts((FlashGroupsState *) node);
	ExecEndNode(outerPlanState(node));
}

static void
explain_node(CustomScanState *node, List *ancestors, struct ExplainState *explain)
{
	flash_explain_sort_keys(node->ss.ps.plan, ((FlashGroupsState *) node)->output, ancestors,
							explain);
}

static const CustomExecMethods exec_methods = {
	.CustomName = FLASH_GROUPS_NAME,
	.BeginCustomScan = begin_node,
	.ExecCustomScan = exec_node,
	.EndCustomScan = end_node,
	.ReScanCustomScan = rescan_node,
	.ExplainCustomScan = explain_node,
};

static Node *
create_state(CustomScan *plan)
{
	FlashGroupsState *state =
		(FlashGroupsState *) newNode(sizeof(FlashGroupsState), T_CustomScanState);

	state->node.methods = &exec_methods;
	return (Node *) state;
}

const CustomScanMethods flash_groups_methods = {
	.CustomName = FLASH_GROUPS_NAME,
	.CreateCustomScanState = create_state,
};
