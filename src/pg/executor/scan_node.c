#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/genam.h"
#include "executor/executor.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "utils/snapmgr.h"

#include "pg/executor/explain.h"
#include "pg/executor/known_distance.h"
#include "pg/executor/rank.h"
#include "pg/executor/scan_node.h"
#include "pg/executor/strategy.h"

/* Rows. A first batch this long is as good as all of them, and sums with it do not overflow. */
#define ALL_ROWS ((size_t) PG_INT32_MAX)

/*
 * A walk that is sure of the nearest n rows has also found nearly all of the next n, so a rejected
 * row takes it only this much farther. Less loses rows of a far cluster; 1 nearly doubles the walk.
 * It does not hold for L1, where the walk's order is only a guide.
 */
#define REJECTED_ROW_WEIGHT 0.6

static const FlashStreamSource filtered_source = {
	.rerank = flash_rank_candidate,
	.renew = flash_cursor_renew,
	.shortcut = flash_strategy_review,
};

/*
 * The server has compiled the expressions for a virtual slot, which has no system columns. Those
 * states are dropped unused, with their SubPlans.
 */
static void
use_heap_slot(FlashScanState *state)
{
	ScanState *scan = &state->node.ss;
	Relation table = scan->ss_currentRelation;
	List *targets = scan->ps.plan->targetlist;

	scan->ps.subPlan = NIL;
	ExecInitScanTupleSlot(scan->ps.state, scan, RelationGetDescr(table),
						  table_slot_callbacks(table));
	if (scan->ps.ps_ProjInfo == NULL)
	{
		ExecAssignScanProjectionInfo(scan);
		return;
	}
	if (state->reranker != NULL)
		targets =
			flash_with_known_distance(targets, state->reranker->distance->fn_oid,
									  state->plan.distance->args, state->plan.distance_parameter);
	scan->ps.ps_ProjInfo =
		ExecBuildProjectionInfo(targets, scan->ps.ps_ExprContext, scan->ps.ps_ResultTupleSlot,
								&scan->ps, RelationGetDescr(table));
}

/* NaN if it is not known. Rows without a distance that come first were ranked below any real one.
 */
static void
tell_distance(FlashScanState *state, double distance)
{
	ParamExecData *parameter =
		&state->node.ss.ps.state->es_param_exec_vals[state->plan.distance_parameter];

	parameter->value = Float8GetDatum(distance);
	parameter->isnull = isnan(distance) || distance <= -DBL_MAX ||
						flash_expression_has_borrowed_rights(state->reranker->expression);
}

static void
init_conditions(FlashScanState *state, int flags)
{
	PlanState *node = &state->node.ss.ps;
	List *rest = list_copy_tail(node->plan->qual, state->plan.filter_count);
	List *thresholds;
	ListCell *cell;

	flash_filter_init(&state->filter, &state->plan, &state->node, &state->cursor, flags);
	node->qual = ExecInitQual(list_copy_tail(rest, state->plan.threshold_count), node);
	thresholds = list_truncate(rest, state->plan.threshold_count);
	state->threshold_conditions = ExecInitQual(thresholds, node);
	foreach (cell, thresholds)
	{
		FlashThreshold *threshold = palloc(sizeof(FlashThreshold));

		if (!flash_match_threshold(lfirst(cell), flash_scan_plan_measure(&state->plan), threshold))
			continue;
		flash_threshold_init(threshold, node);
		state->thresholds = lappend(state->thresholds, threshold);
	}
}

static void
open_index(FlashScanState *state)
{
	ScanState *scan = &state->node.ss;
	EState *executor = scan->ps.state;
	Index table = ((Scan *) scan->ps.plan)->scanrelid;

	Assert(IsMVCCSnapshot(executor->es_snapshot));
	state->index = index_open(state->plan.index, exec_rt_fetch(table, executor)->rellockmode);
	state->reranker =
		flash_reranker_create(scan->ss_currentRelation, state->index, executor->es_snapshot);
	flash_cursor_open(&state->cursor, state->index);
	state->cursor.reranker = state->reranker;
}

static void
begin_scan(CustomScanState *node, EState *executor, int flags)
{
	FlashScanState *state = (FlashScanState *) node;
	const CustomScan *plan = castNode(CustomScan, node->ss.ps.plan);

	state->plan = flash_scan_plan_unpack(plan);
	if (!(flags & EXEC_FLAG_EXPLAIN_ONLY))
		open_index(state);
	use_heap_slot(state);
	init_conditions(state, flags);
	state->query = ExecInitExpr(lsecond(state->plan.distance->args), &node->ss.ps);
	state->limit = ExecInitExpr(state->plan.limit, &node->ss.ps);
}

/* Under a threshold the search widens only as it finds rows, so all of them can be one batch. */
static size_t
first_batch(FlashScanState *state)
{
	bool is_null = true;
	Datum limit = 0;
	size_t rows;

	if (!state->plan.limited && state->cursor.stream.max_distance < INFINITY)
		return ALL_ROWS;
	if (state->limit != NULL)
		limit = ExecEvalExpr(state->limit, state->node.ss.ps.ps_ExprContext, &is_null);
	rows = is_null ? 0 : Min((size_t) DatumGetInt64(limit), ALL_ROWS);
	return Max(rows + state->plan.reads_ahead, FLASH_BASE_ROWS);
}

/* No threshold passes a NULL. NaN is greater than any number, so a least similarity passes that. */
static void
apply_thresholds(FlashScanState *state)
{
	FlashCursor *cursor = &state->cursor;
	ListCell *cell;

	state->failure_ends_scan = list_length(state->thresholds) == state->plan.threshold_count;
	foreach (cell, state->thresholds)
	{
		FlashBound bound =
			flash_threshold_bound(lfirst(cell), state->node.ss.ps.ps_ExprContext, cursor->query);

		if (bound.waived)
			continue;
		cursor->stream.max_distance = Min(cursor->stream.max_distance, bound.distance);
		cursor->unranked.wanted[FLASH_UNRANKED_NULL] = false;
		if (bound.distance == INFINITY)
			state->failure_ends_scan = false;
		else if (!bound.passes_nan)
			cursor->unranked.wanted[FLASH_UNRANKED_ZERO] = false;
	}
}

static void
start_query(FlashScanState *state)
{
	ExprContext *context = state->node.ss.ps.ps_ExprContext;
	MemoryContext caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
	FlashStream *stream = &state->cursor.stream;
	NullableDatum query;

	PredicateLockRelation(state->index, state->node.ss.ps.state->es_snapshot);
	query.value = ExecEvalExpr(state->query, context, &query.isnull);
	flash_filter_start(&state->filter);
	flash_cursor_start(&state->cursor, &filtered_source, query);
	state->failure_ends_scan = false;
	if (state->cursor.has_distances)
		apply_thresholds(state);
	stream->unordered &= !state->plan.filtered && !state->plan.nans_first;
	stream->first_batch = first_batch(state);
	if (state->plan.filtered && !stream->metric->bound_only)
		stream->aside_weight = REJECTED_ROW_WEIGHT;
	if (state->plan.sorts_pages && stream->late_rows == FLASH_LATE_LAST)
		stream->late_rows = FLASH_LATE_INLINE;
	flash_strategy_start(state);
	MemoryContextSwitchTo(caller);
}

/* The stream keeps only TIDs, so each row is fetched again. Unranked ones are not yet tested. */
static TupleTableSlot *
next_row(ScanState *node)
{
	FlashScanState *state = (FlashScanState *) node;
	TupleTableSlot *slot = ExecClearTuple(node->ss_ScanTupleSlot);
	ItemPointerData tid;

	if (state->cursor.stage == FLASH_CURSOR_IDLE)
		start_query(state);
	while (TTS_EMPTY(slot) && flash_cursor_next(&state->cursor, &tid) && flash_may_go_on(state, 0))
	{
		if (!flash_filter_admits(&state->filter, &tid) || !flash_fetch_row(state->reranker, tid) ||
			(state->cursor.stage == FLASH_CURSOR_UNRANKED && !flash_row_passes(state)))
			continue;
		ExecCopySlot(slot, state->reranker->slot);
		slot->tts_tableOid = RelationGetRelid(node->ss_currentRelation);
		pgstat_count_index_tuples(state->index, 1);
		pgstat_count_heap_fetch(state->index);
		if (state->rival != NULL)
			state->rival->dropped_rows++;
	}
	flash_reranker_unpin(state->reranker);
	tell_distance(state, state->cursor.stream.row_distance);
	return slot;
}

/* Test the newest version of a row that was updated while FOR UPDATE waited for it. */
static bool
recheck_row(ScanState *node, TupleTableSlot *slot)
{
	FlashScanState *state = (FlashScanState *) node;

	tell_distance(state, NAN);
	return flash_filter_passes(&state->filter, slot) &&
		   ExecQual(state->threshold_conditions, node->ps.ps_ExprContext);
}

static TupleTableSlot *
exec_scan(CustomScanState *node)
{
	return ExecScan(&node->ss, next_row, recheck_row);
}

static void
rescan(CustomScanState *node)
{
	FlashScanState *state = (FlashScanState *) node;

	flash_count_query(state, &state->counters);
	flash_filter_rescan(&state->filter);
	flash_cursor_reset(&state->cursor);
	ExecScanReScan(&node->ss);
}

static void
end_scan(CustomScanState *node)
{
	FlashScanState *state = (FlashScanState *) node;
	ListCell *cell;

	foreach (cell, state->filter.bitmaps)
		ExecEndNode(lfirst(cell));
	if (state->index == NULL)
		return;
	flash_cursor_close(&state->cursor);
	flash_reranker_destroy(state->reranker);
	index_close(state->index, NoLock);
}

static const CustomExecMethods exec_methods = {
	.CustomName = FLASH_SCAN_NAME,
	.BeginCustomScan = begin_scan,
	.ExecCustomScan = exec_scan,
	.EndCustomScan = end_scan,
	.ReScanCustomScan = rescan,
	.ExplainCustomScan = flash_explain_scan,
};

void
flash_scan_set_rival(CustomScanState *node, FlashRival *rival)
{
	if (node->methods == &exec_methods)
		((FlashScanState *) node)->rival = rival;
}

static Node *
create_state(CustomScan *plan)
{
	FlashScanState *state = (FlashScanState *) newNode(sizeof(FlashScanState), T_CustomScanState);

	state->node.methods = &exec_methods;
	return (Node *) state;
}

const CustomScanMethods flash_scan_methods = {
	.CustomName = FLASH_SCAN_NAME,
	.CreateCustomScanState = create_state,
};
