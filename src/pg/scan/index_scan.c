#include "postgres.h"

#include <math.h>

#include "access/relscan.h"
#include "utils/snapmgr.h"

#include "core/search/cost.h"
#include "pg/scan/cursor.h"
#include "pg/scan/index_scan.h"
#include "pg/table/rerank.h"

typedef struct FlashIndexScan
{
	FlashCursor cursor; /* first, so that its stream's callbacks can find the rest */
	MemoryContext scan_context;
	FlashReranker *reranker;
} FlashIndexScan;

IndexScanDesc
flash_begin_scan(Relation index, int key_count, int order_by_count)
{
	IndexScanDesc descriptor = RelationGetIndexScan(index, key_count, order_by_count);
	FlashIndexScan *scan = palloc(sizeof(FlashIndexScan));

	flash_cursor_open(&scan->cursor, index);
	scan->scan_context = CurrentMemoryContext;
	scan->reranker = NULL;
	descriptor->opaque = scan;
	return descriptor;
}

void
flash_rescan(IndexScanDesc descriptor, ScanKey keys, int key_count, ScanKey order_bys,
			 int order_by_count)
{
	FlashIndexScan *scan = descriptor->opaque;

	if (keys != NULL && descriptor->numberOfKeys > 0)
		memmove(descriptor->keyData, keys, sizeof(ScanKeyData) * descriptor->numberOfKeys);
	if (order_bys != NULL && descriptor->numberOfOrderBys > 0)
		memmove(descriptor->orderByData, order_bys,
				sizeof(ScanKeyData) * descriptor->numberOfOrderBys);
	flash_cursor_reset(&scan->cursor);
}

void
flash_end_scan(IndexScanDesc descriptor)
{
	FlashIndexScan *scan = descriptor->opaque;

	if (scan->reranker != NULL)
		flash_reranker_destroy(scan->reranker);
	flash_cursor_close(&scan->cursor);
	pfree(scan);
	descriptor->opaque = NULL;
}

static bool
rerank_row(FlashStream *stream, FlashRowId row, double *distance)
{
	FlashIndexScan *scan = (FlashIndexScan *) stream;

	flash_read_candidates_ahead(scan->reranker, &stream->search->candidates.heap);
	return flash_rerank(scan->reranker, flash_tid_from_row(row), scan->cursor.query, distance);
}

/*
 * If n of N nodes have keys that pass, a walk takes N / n times its usual hops. Where n is the
 * smaller number, visit just those.
 */
static void
visit_rare_keys(FlashStream *stream)
{
	FlashCursor *cursor = (FlashCursor *) stream;
	size_t most;

	if (cursor->allow_list == NULL || cursor->search.hops > 0)
		return;
	most = (size_t) sqrt((double) FLASH_SHORTEST_WALK * cursor->allow_list->directory.limit);
	if (flash_allow_list_count(cursor->allow_list, most) <= most)
		flash_cursor_visit_allowed(cursor);
}

static const FlashStreamSource heap_source = {
	.rerank = rerank_row,
	.renew = flash_cursor_renew,
	.shortcut = visit_rare_keys,
};

static void
check_scan(IndexScanDesc descriptor)
{
	if (descriptor->numberOfOrderBys != 1)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a scan of flash_hnsw index \"%s\" must order by exactly one distance",
					   RelationGetRelationName(descriptor->indexRelation)));
	if (!IsMVCCSnapshot(descriptor->xs_snapshot))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a scan of flash_hnsw index \"%s\" needs an MVCC snapshot",
					   RelationGetRelationName(descriptor->indexRelation)));
}

static void
start_scan(IndexScanDesc descriptor)
{
	FlashIndexScan *scan = descriptor->opaque;
	ScanKey order_by = descriptor->orderByData;

	check_scan(descriptor);
#if PG_VERSION_NUM >= 180000
	if (descriptor->instrument != NULL)
		descriptor->instrument->nsearches++;
#endif

	/* The heap and the snapshot are not yet known when the scan begins. */
	if (scan->reranker == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(scan->scan_context);

		scan->reranker = flash_reranker_create(descriptor->heapRelation, descriptor->indexRelation,
											   descriptor->xs_snapshot);
		scan->cursor.reranker = scan->reranker;
		MemoryContextSwitchTo(caller);
	}
	flash_cursor_restrict(&scan->cursor, descriptor->keyData, descriptor->numberOfKeys);
	flash_cursor_start(
		&scan->cursor, &heap_source,
		(NullableDatum){order_by->sk_argument, (order_by->sk_flags & SK_ISNULL) != 0});
}

bool
flash_get_tuple(IndexScanDesc descriptor, ScanDirection direction)
{
	FlashIndexScan *scan = descriptor->opaque;
	bool found;

	Assert(ScanDirectionIsForward(direction));
	if (scan->cursor.stage == FLASH_CURSOR_IDLE)
		start_scan(descriptor);
	found = flash_cursor_next(&scan->cursor, &descriptor->xs_heaptid);
	flash_reranker_unpin(scan->reranker);
	if (found)
		flash_check_tid(scan->reranker, descriptor->xs_heaptid);
	descriptor->xs_recheck = descriptor->numberOfKeys > 0;
	descriptor->xs_recheckorderby = false;
	return found;
}
