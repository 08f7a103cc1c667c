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

/* A row's visible version, and the TID by which indexes know the row. */
typedef struct VisibleRow
{
	FlashRowId root;
	HeapTupleData tuple;
} VisibleRow;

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

/* Returns false if the distance is NULL. */
static bool
measure(FlashScanState *state, double *distance)
{
	state->counters.reranked++;
	*distance = NAN;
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

bool
flash_rank_candidate(FlashStream *stream, FlashRowId row, double *distance)
{
	FlashScanState *state = flash_state_of(stream);
	ItemPointerData tid = flash_tid_from_row(row);

	state->stats.tested++;
	if (!flash_filter_admits(&state->filter, &tid))
		return count_rejection(state);

	/* Most candidates that a set of TIDs tests are never fetched. */
	if (state->filter.tids == NULL)
		flash_read_candidates_ahead(state->reranker, &stream->search->candidates.heap);
	if (!flash_fetch_row(state->reranker, tid) || !passes_filter(state))
		return false;
	measure(state, distance);
	if (!is_wanted(state, *distance))
		return false;
	state->stats.passed++;
	return true;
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

/* The pin keeps the page's tuples in place while they are tested, and is then released. */
static void
rank_page(FlashScanState *state, Buffer buffer)
{
	VisibleRow rows[MaxHeapTuplesPerPage];
	int count = find_visible_rows(state, buffer, rows);

	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (flash_stream_has_met(&state->cursor.stream, rows[i].root))
			continue;
		ExecStoreBufferHeapTuple(&rows[i].tuple, state->reranker->slot, buffer);
		rank_row(state, rows[i].root);
	}
	ExecClearTuple(state->reranker->slot);
	ReleaseBuffer(buffer);
}

static void
rank_table(FlashScanState *state)
{
	Relation table = state->node.ss.ss_currentRelation;
	BlockNumber blocks = RelationGetNumberOfBlocks(table);
	BufferAccessStrategy ring =
		blocks > (BlockNumber) NBuffers / 4 ? GetAccessStrategy(BAS_BULKREAD) : NULL;

	PredicateLockRelation(table, state->node.ss.ps.state->es_snapshot);
	for (BlockNumber block = 0; block < blocks; block++)
	{
		CHECK_FOR_INTERRUPTS();
		rank_page(state, ReadBufferExtended(table, MAIN_FORKNUM, block, RBM_NORMAL, ring));
	}
	FreeAccessStrategy(ring);
}

/* The next page is called for while this one is ranked. */
static void
rank_tids(FlashScanState *state, const FlashTidSet *tids)
{
	Relation table = state->node.ss.ss_currentRelation;
	BlockNumber next = flash_tid_set_next_block(tids, 0);

	while (next < tids->blocks)
	{
		Buffer buffer = flash_read_recent(table, next);

		next = flash_tid_set_next_block(tids, next + 1);
		__builtin_prefetch(flash_expect_page(table, next));
		rank_page(state, buffer);
		CHECK_FOR_INTERRUPTS();
	}
}

void
flash_rank_all(FlashScanState *state)
{
	flash_stream_bypass(&state->cursor.stream);
	if (state->filter.tids != NULL)
		rank_tids(state, state->filter.tids);
	else
		rank_table(state);
}
