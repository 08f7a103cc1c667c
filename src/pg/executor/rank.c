#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/heapam.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/predicate.h"

#include "pg/executor/rank.h"
#include "pg/storage/recent.h"

/* Buffer accesses, to fetch a row and to find its partner by a btree. */
#define JOINED_ROW_WORK 4

/* A row's visible version, and the TID by which indexes know the row. */
typedef struct VisibleRow
{
	FlashRowId root;
	HeapTupleData tuple;
} VisibleRow;

/*
 * A scan that has the keys of the only join looks them up as a rival's nested loop would. Unless
 * the join drops rows, that rival can save no more than the walk's start and the second join of
 * each row.
 */
static double
most_to_save(const FlashScanState *state)
{
	if (!state->plan.knows_only_join || !state->rival->is_loop || state->filter.join_keys == NULL ||
		state->rival->dropped_rows > 0)
		return INFINITY;
	return FLASH_SHORTEST_WALK + JOINED_ROW_WORK * (double) state->cursor.stream.returned;
}

bool
flash_may_go_on(FlashScanState *state, double work)
{
	FlashRival *rival = state->rival;

	if (rival == NULL)
		return true;
	flash_rival_take_turn(rival, work, most_to_save(state));
	if (rival->status != FLASH_RIVAL_WON)
		return true;
	flash_stream_bypass(&state->cursor.stream);
	return false;
}

static bool
count_rejection(FlashScanState *state)
{
	state->counters.filtered++;
	InstrCountFiltered1(state, 1);
	return false;
}

static bool
passes_filter(FlashScanState *state)
{
	return flash_filter_passes(&state->filter, state->reranker->slot) || count_rejection(state);
}

static bool
passes_thresholds(FlashScanState *state)
{
	return ExecQual(state->threshold_conditions, state->node.ss.ps.ps_ExprContext) ||
		   count_rejection(state);
}

bool
flash_row_passes(FlashScanState *state)
{
	return passes_filter(state) && passes_thresholds(state);
}

/* The thresholds read the vector again, and would otherwise fetch it from TOAST each time. */
static void
detoast_vector(FlashScanState *state)
{
	const FlashReranker *reranker = state->reranker;
	MemoryContext caller;
	bool is_null;
	Datum value;

	if (state->threshold_conditions == NULL || reranker->column == 0)
		return;
	value = slot_getattr(reranker->slot, reranker->column, &is_null);
	if (is_null || !VARATT_IS_EXTERNAL(DatumGetPointer(value)))
		return;
	caller = MemoryContextSwitchTo(state->node.ss.ps.ps_ExprContext->ecxt_per_tuple_memory);
	reranker->slot->tts_values[reranker->column - 1] = PointerGetDatum(PG_DETOAST_DATUM(value));
	MemoryContextSwitchTo(caller);
}

/* Returns false if the distance is NULL. */
static bool
measure(FlashScanState *state, double *distance)
{
	state->counters.reranked++;
	*distance = NAN;
	detoast_vector(state);
	return state->cursor.query_values.dimensions > 0 &&
		   flash_fetched_distance(state->reranker, state->cursor.query, distance);
}

/* The stream drops a row beyond its greatest distance, and looks no further for it. */
static bool
is_wanted(FlashScanState *state, double distance)
{
	FlashStream *stream = &state->cursor.stream;

	if (distance > stream->max_distance || passes_thresholds(state))
		return true;
	if (!state->failure_ends_scan || !isfinite(distance))
		return false;
	stream->max_distance = nextafter(distance, -INFINITY);
	return true;
}

/*
 * An exact sketch spares evaluating an expression, which may read a vector from TOAST. But the
 * index was filled with other roles' rights, and a threshold evaluates the expression in any case.
 */
static bool
can_take_from_index(FlashScanState *state, double distance)
{
	FlashExpression *expression = state->reranker->expression;

	return !isnan(distance) && expression != NULL && state->threshold_conditions == NULL &&
		   flash_expression_needs_no_rights(expression);
}

bool
flash_rank_candidate(FlashStream *stream, FlashRowId row, double *distance)
{
	FlashScanState *state = flash_state_of(stream);
	ItemPointerData tid = flash_tid_from_row(row);

	if (!flash_may_go_on(state, 0))
		return false;
	state->stats.tested++;
	if (!flash_filter_admits(&state->filter, &tid))
		return count_rejection(state);

	state->stats.work++;

	/* Most candidates that a set of TIDs tests are never fetched. */
	if (state->filter.tids == NULL)
		flash_read_candidates_ahead(state->reranker, &stream->search->candidates.heap);
	if (!flash_fetch_row(state->reranker, tid) || !passes_filter(state))
		return false;
	if (!can_take_from_index(state, *distance))
	{
		measure(state, distance);
		state->stats.work += state->stats.toasted ? FLASH_DETOAST_WORK : 0;
	}
	state->stats.passed++;
	if (is_wanted(state, *distance))
		return true;
	state->stats.too_near++;
	return false;
}

/* A descending order may begin with the rows that have no distance. */
static void
rank_row(FlashScanState *state, FlashRowId row)
{
	FlashStream *stream = &state->cursor.stream;
	double distance;
	bool is_null;

	if (!passes_filter(state))
		return;
	is_null = !measure(state, &distance);
	if (!is_wanted(state, distance))
		return;
	if (is_null && !state->plan.nulls_first)
		flash_stream_add_null(stream, row);
	else if (is_null)
		flash_stream_add(stream, row, -INFINITY);
	else
		flash_stream_add(stream, row,
						 isnan(distance) && state->plan.nans_first ? -DBL_MAX : distance);
}

/* As a bitmap heap scan does. A search that starts within a HOT chain finds nothing. */
static int
find_visible_rows(FlashScanState *state, Buffer buffer, VisibleRow *rows)
{
	ScanState *scan = &state->node.ss;
	BlockNumber block = BufferGetBlockNumber(buffer);
	OffsetNumber last;
	int count = 0;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	last = Min(PageGetMaxOffsetNumber(BufferGetPage(buffer)), MaxHeapTuplesPerPage);
	for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++)
	{
		ItemPointerData tid;

		ItemPointerSet(&tid, block, offset);
		rows[count].root = flash_row_from_tid(&tid);
		if (flash_filter_admits(&state->filter, &tid) &&
			heap_hot_search_buffer(&tid, scan->ss_currentRelation, buffer,
								   scan->ps.state->es_snapshot, &rows[count].tuple, NULL, true))
			count++;
	}
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return count;
}

/*
 * Rank the page's rows, or add those that pass to a set if there is one. The pin keeps the tuples
 * in place while they are tested, and is then released.
 */
static void
read_page(FlashScanState *state, Buffer buffer, FlashTidSet *passing)
{
	VisibleRow rows[MaxHeapTuplesPerPage];
	int count = find_visible_rows(state, buffer, rows);

	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (passing == NULL && flash_stream_has_met(&state->cursor.stream, rows[i].root))
			continue;
		ExecStoreBufferHeapTuple(&rows[i].tuple, state->reranker->slot, buffer);
		if (passing == NULL)
			rank_row(state, rows[i].root);
		else if (passes_filter(state))
			flash_tid_set_add(passing, BufferGetBlockNumber(buffer),
							  flash_tid_from_row(rows[i].root).ip_posid);
	}
	ExecClearTuple(state->reranker->slot);
	ReleaseBuffer(buffer);
}

static void
read_table(FlashScanState *state, FlashTidSet *passing)
{
	Relation table = state->node.ss.ss_currentRelation;
	BlockNumber blocks = RelationGetNumberOfBlocks(table);
	BufferAccessStrategy ring =
		blocks > (BlockNumber) NBuffers / 4 ? GetAccessStrategy(BAS_BULKREAD) : NULL;

	PredicateLockRelation(table, state->node.ss.ps.state->es_snapshot);
	for (BlockNumber block = 0; block < blocks && flash_may_go_on(state, 0); block++)
	{
		CHECK_FOR_INTERRUPTS();
		read_page(state, ReadBufferExtended(table, MAIN_FORKNUM, block, RBM_NORMAL, ring), passing);
	}
	FreeAccessStrategy(ring);
}

/* The next page is called for while this one is read. */
static void
read_tids(FlashScanState *state, const FlashTidSet *tids, FlashTidSet *passing)
{
	Relation table = state->node.ss.ss_currentRelation;
	BlockNumber next = flash_tid_set_next_block(tids, 0);

	while (next < tids->blocks && flash_may_go_on(state, 0))
	{
		Buffer buffer = flash_read_recent(table, next);

		next = flash_tid_set_next_block(tids, next + 1);
		__builtin_prefetch(flash_expect_page(table, next));
		read_page(state, buffer, passing);
		CHECK_FOR_INTERRUPTS();
	}
}

static void
read_admitted(FlashScanState *state, FlashTidSet *passing)
{
	if (state->filter.tids != NULL)
		read_tids(state, state->filter.tids, passing);
	else
		read_table(state, passing);
}

/* A set lasts beyond the query, as a bitmap's does. */
void
flash_test_all(FlashScanState *state)
{
	MemoryContext caller = MemoryContextSwitchTo(state->node.ss.ps.state->es_query_cxt);
	FlashTidSet *passing = flash_tid_set_create((BlockNumber) state->stats.pages);

	read_admitted(state, passing);
	MemoryContextSwitchTo(caller);
	flash_filter_decide(&state->filter, passing);
}

void
flash_rank_all(FlashScanState *state)
{
	flash_stream_bypass(&state->cursor.stream);
	read_admitted(state, NULL);
}
