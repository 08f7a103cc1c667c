#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "storage/bufmgr.h"
#include "utils/float.h"
#include "utils/memutils.h"

#include "pg/catalog/column.h"
#include "pg/storage/format.h"
#include "pg/storage/recent.h"
#include "pg/table/rerank.h"

/* Candidates to ask for at a time. A usual query reranks a few more, so more would be in vain. */
#define ROWS_AHEAD 12

/* Those whose pages are prefetched: the first two levels of their heap. */
#define EXPECTED_ROWS 3

/* Pruned rows that are noted at a time. Any more are fetched again by a later scan. */
#define MAX_PRUNED_ROWS 4096

FlashReranker *
flash_reranker_create(Relation heap, Relation index, Snapshot snapshot)
{
	FlashReranker *reranker = palloc0(sizeof(FlashReranker));

	reranker->index = index;
	reranker->snapshot = snapshot;
	reranker->misses = flash_no_misses();
	reranker->fetch = table_index_fetch_begin(heap);
	reranker->slot = table_slot_create(heap, NULL);
	reranker->distance = index_getprocinfo(index, 1, FLASH_DISTANCE_PROC);
	reranker->collation = index->rd_indcollation[0];
	reranker->row_context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw rerank", ALLOCSET_DEFAULT_SIZES);
	reranker->column = index->rd_index->indkey.values[0];
	if (reranker->column == 0)
		reranker->expression = flash_expression_create(heap, index, reranker->slot);
	return reranker;
}

void
flash_reranker_destroy(FlashReranker *reranker)
{
	if (reranker->expression != NULL)
		flash_expression_destroy(reranker->expression);
	ExecDropSingleTupleTableSlot(reranker->slot);
	table_index_fetch_end(reranker->fetch);
	MemoryContextDelete(reranker->row_context);
	if (reranker->pruned != NULL)
		pfree(reranker->pruned);
	pfree(reranker);
}

/* Our lock keeps the table from shrinking. Only in a heap are a TID's blocks known to be real. */
void
flash_check_tid(FlashReranker *reranker, ItemPointerData tid)
{
	Relation table = reranker->fetch->rel;
	BlockNumber block = ItemPointerGetBlockNumber(&tid);

	if (likely(block < reranker->heap_blocks) || table->rd_tableam != GetHeapamTableAmRoutine())
		return;
	reranker->heap_blocks = RelationGetNumberOfBlocks(table);
	if (block >= reranker->heap_blocks)
		ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
				errmsg("index \"%s\" has an entry for heap row (%u,%u), past the end of the table",
					   RelationGetRelationName(reranker->index), block,
					   ItemPointerGetOffsetNumber(&tid)),
				errhint("Please REINDEX it."));
}

/* The next candidate but one is a child of the heap's root, and the one after that is near. */
static void
expect_candidates(Relation table, const FlashMinHeap *candidates)
{
	for (size_t i = 0; i < Min(candidates->count, EXPECTED_ROWS); i++)
	{
		ItemPointerData tid = flash_tid_from_row(candidates->items[i].row);
		const char *page = flash_expect_page(table, ItemPointerGetBlockNumber(&tid));

		if (page == NULL)
			continue;
		__builtin_prefetch(page);
		__builtin_prefetch(page + BLCKSZ - 1);
	}
}

void
flash_read_candidates_ahead(FlashReranker *reranker, FlashMinHeap *candidates)
{
	Relation table = reranker->fetch->rel;
	FlashRanked next[ROWS_AHEAD];
	int count = 0;

	expect_candidates(table, candidates);
	if (reranker->rows_ahead > 0 && --reranker->rows_ahead > 0)
		return;
	if (!flash_should_read_ahead(&reranker->misses) ||
		table->rd_tableam != GetHeapamTableAmRoutine())
		return;
	while (count < ROWS_AHEAD && candidates->count > 0)
		next[count++] = flash_min_heap_pop(candidates);
	for (int i = 0; i < count; i++)
	{
		ItemPointerData tid = flash_tid_from_row(next[i].row);

		flash_min_heap_push(candidates, next[i].key, next[i].row);
		flash_check_tid(reranker, tid);
		flash_read_ahead(table, ItemPointerGetBlockNumber(&tid));
	}
	reranker->rows_ahead = count;
}

static bool
is_pruned_in(Buffer buffer, ItemPointerData tid)
{
	Page page = BufferGetPage(buffer);
	bool is_pruned;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	is_pruned = tid.ip_posid <= PageGetMaxOffsetNumber(page) &&
				ItemIdIsDead(PageGetItemId(page, tid.ip_posid));
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return is_pruned;
}

bool
flash_row_is_pruned(FlashReranker *reranker, ItemPointerData tid)
{
	Buffer buffer = ReadBuffer(reranker->fetch->rel, ItemPointerGetBlockNumber(&tid));
	bool is_pruned = is_pruned_in(buffer, tid);

	ReleaseBuffer(buffer);
	return is_pruned;
}

/* A fetch from a heap keeps its page pinned. */
static void
note_if_pruned(FlashReranker *reranker, ItemPointerData tid)
{
	if (reranker->pruned_count == MAX_PRUNED_ROWS ||
		reranker->fetch->rel->rd_tableam != GetHeapamTableAmRoutine() ||
		!is_pruned_in(((IndexFetchHeapData *) reranker->fetch)->xs_cbuf, tid))
		return;
	if (reranker->pruned == NULL)
		reranker->pruned = MemoryContextAlloc(GetMemoryChunkContext(reranker),
											  sizeof(ItemPointerData) * MAX_PRUNED_ROWS);
	reranker->pruned[reranker->pruned_count++] = tid;
}

/* A heap's fetch would do the same, but without the shortcut to the buffer. */
static void
turn_to_page(IndexFetchHeapData *fetch, BlockNumber block)
{
	if (BufferIsValid(fetch->xs_cbuf) && BufferGetBlockNumber(fetch->xs_cbuf) == block)
		return;
	table_index_fetch_reset(&fetch->xs_base);
	fetch->xs_cbuf = flash_read_recent(fetch->xs_base.rel, block);
	heap_page_prune_opt(fetch->xs_base.rel, fetch->xs_cbuf);
}

/* Following a HOT chain overwrites the TID, which is why it is passed by value. */
bool
flash_fetch_row(FlashReranker *reranker, ItemPointerData tid)
{
	bool call_again = false;
	bool is_dead = false;

	flash_check_tid(reranker, tid);
	if (reranker->fetch->rel->rd_tableam == GetHeapamTableAmRoutine())
		turn_to_page((IndexFetchHeapData *) reranker->fetch, ItemPointerGetBlockNumber(&tid));
	if (!table_index_fetch_tuple(reranker->fetch, &tid, reranker->snapshot, reranker->slot,
								 &call_again, &is_dead))
	{
		if (is_dead)
			note_if_pruned(reranker, tid);
		return false;
	}
	return true;
}

bool
flash_fetched_distance(FlashReranker *reranker, Datum query, double *distance)
{
	MemoryContext caller;
	Datum value;
	bool is_null;

	value = flash_fetched_value(reranker, &is_null);

	caller = MemoryContextSwitchTo(reranker->row_context);
	*distance = is_null ? get_float8_nan()
						: DatumGetFloat8(FunctionCall2Coll(reranker->distance, reranker->collation,
														   value, query));
	MemoryContextSwitchTo(caller);
	MemoryContextReset(reranker->row_context);
	return !is_null;
}

Datum
flash_fetched_value(FlashReranker *reranker, bool *is_null)
{
	if (reranker->column != 0)
		return slot_getattr(reranker->slot, reranker->column, is_null);
	return flash_expression_value(reranker->expression, is_null);
}

bool
flash_rerank(FlashReranker *reranker, ItemPointerData tid, Datum query, double *distance)
{
	if (!flash_fetch_row(reranker, tid))
		return false;
	flash_fetched_distance(reranker, query, distance);
	return true;
}

void
flash_reranker_unpin(FlashReranker *reranker)
{
	reranker->rows_ahead = 0;
	ExecClearTuple(reranker->slot);
	table_index_fetch_reset(reranker->fetch);
}
