#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "storage/proc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "pg/base/attempt.h"
#include "pg/retrain/resketch.h"

/*
 * Fetch a row that is live, or will be again if its deleter rolls back. The first snapshot misses
 * those that this very statement has replaced. A row that is dead for good is not read, since its
 * TOAST data may be gone. A serializable transaction's own snapshot is not used, because what it
 * read through that could make it fail; nor is VACUUM's, which keeps no row from being removed.
 */
static bool
fetch_row(FlashResketcher *resketcher, ItemPointerData tid)
{
	FlashReranker *reader = resketcher->reader;

	reader->snapshot = &resketcher->dirty;
	if (flash_fetch_row(reader, tid))
		return true;
	reader->snapshot = GetActiveSnapshot();
	return !resketcher->pushed_snapshot && !(MyProc->statusFlags & PROC_IN_VACUUM) &&
		   !IsolationIsSerializable() && flash_fetch_row(reader, tid);
}

/* A fetch knows nothing of VACUUM's ring, but finds a page that is already in it. */
static bool
fetch_through_ring(FlashResketcher *resketcher, ItemPointerData tid)
{
	Buffer buffer;
	bool found;

	if (flash_throttle.ring == NULL || resketcher->heap->rd_tableam != GetHeapamTableAmRoutine())
		return fetch_row(resketcher, tid);
	flash_check_tid(resketcher->reader, tid);
	buffer = ReadBufferExtended(resketcher->heap, MAIN_FORKNUM, ItemPointerGetBlockNumber(&tid),
								RBM_NORMAL, flash_throttle.ring);
	found = fetch_row(resketcher, tid);
	ReleaseBuffer(buffer);
	return found;
}

/* Read a row's point from the table. Returns false if it has none there. */
static bool
read_point(FlashResketcher *resketcher, FlashRowId row)
{
	bool found = fetch_through_ring(resketcher, flash_tid_from_row(row));
	bool is_null = true;
	Datum value = found ? flash_fetched_value(resketcher->reader, &is_null) : (Datum) 0;
	MemoryContext caller = MemoryContextSwitchTo(resketcher->row_context);
	FlashValues vector = is_null ? (FlashValues){0} : resketcher->column.type->values(value);

	found = vector.dimensions == resketcher->space.dimensions &&
			flash_point_from_vector(&resketcher->point, &resketcher->space, vector.values);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(resketcher->row_context);
	flash_reranker_unpin(resketcher->reader);
	return found;
}

static void
recall_point(FlashResketcher *resketcher, const FlashPayload *old_payload)
{
	const FlashGraph *old = resketcher->old;
	FlashSketchFormat format = old->store.layout.sketch;

	flash_sketch_decode(format, flash_payload_sketch(old_payload), &resketcher->point);
	if (old->model != NULL)
		flash_point_add(&resketcher->point, &old->model->centre, 1, format.coordinates);
}

static void
find_centre(FlashResketcher *resketcher)
{
	FlashStore *store = &resketcher->old->store;
	FlashSketchFormat format = {resketcher->space.coordinates, FLASH_UNCENTRED_BITS};
	FlashSketchArray sketches = {format, palloc(flash_sketch_size(format) * FLASH_CENTRE_ROWS),
								 flash_sketch_size(format), 0};
	uint64 step = Max(resketcher->old->meta.current.rows / FLASH_CENTRE_ROWS, 1);
	FlashPayload *payload = palloc(flash_payload_size(&store->layout));
	uint64 seen = 0;

	for (FlashNodeId id = 0;
		 id < store->methods->limit(store) && sketches.count < FLASH_CENTRE_ROWS; id++)
	{
		const FlashNode *node;
		bool is_sampled;

		flash_poll();
		if ((node = flash_peek(store, id)) == NULL)
			continue;
		is_sampled = flash_node_holds_row(node) && seen++ >= step * sketches.count;
		if (is_sampled)
			flash_node_payload(&store->layout, node, payload);
		flash_release(store);
		if (!is_sampled)
			continue;
		if (!resketcher->reads_table)
			recall_point(resketcher, payload);
		else if (!read_point(resketcher, payload->row))
			continue;
		flash_sketch_encode(format, &resketcher->point,
							(FlashSketch *) flash_sketch_at(&sketches, sketches.count++));
	}
	if (sketches.count > 0)
		flash_sketch_centre(&resketcher->space, &sketches, &resketcher->centre);
	pfree((void *) sketches.first);
	pfree(payload);
}

static FlashResketcher *
create_resketcher(FlashGraph *old, bool reads_table)
{
	FlashResketcher *resketcher = palloc0(sizeof(FlashResketcher));

	/* Detoasting needs a snapshot, and VACUUM may have given up its own by the time it trains. */
	resketcher->pushed_snapshot = !ActiveSnapshotSet();
	if (resketcher->pushed_snapshot)
		PushActiveSnapshot(GetTransactionSnapshot());
	InitDirtySnapshot(resketcher->dirty);

	resketcher->old = old;
	resketcher->reads_table = reads_table;
	resketcher->column = flash_column(old->index);
	resketcher->heap = table_open(old->index->rd_index->indrelid, AccessShareLock);
	resketcher->reader = flash_reranker_create(resketcher->heap, old->index, &resketcher->dirty);
	if (resketcher->reader->expression != NULL)
		flash_expression_keep_private(resketcher->reader->expression);
	resketcher->row_context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw row", ALLOCSET_DEFAULT_SIZES);
	flash_space_init(&resketcher->space, resketcher->column.metric, old->meta.dimensions);
	flash_point_init(&resketcher->point, &resketcher->space);
	flash_point_init(&resketcher->centre, &resketcher->space);
	find_centre(resketcher);
	return resketcher;
}

/* It pins pages in a subtransaction, and so has a graph of its own. */
static void
try_reading(void *index)
{
	FlashGraph graph;

	flash_graph_open(&graph, index);
	flash_resketcher_destroy(create_resketcher(&graph, true));
	flash_graph_unpin(&graph);
}

/*
 * An expression that works for writers may fail under the owner's trusted search path. The sketches
 * of an untrained index are then precise enough to train on, and far better than no training.
 */
FlashResketcher *
flash_resketcher_create(FlashGraph *old)
{
	bool may_do_without = old->model == NULL && old->index->rd_index->indkey.values[0] == 0;

	return create_resketcher(old,
							 !may_do_without || flash_attempt(try_reading, old->index) == NULL);
}

void
flash_resketcher_destroy(FlashResketcher *resketcher)
{
	flash_reranker_destroy(resketcher->reader);
	table_close(resketcher->heap, AccessShareLock);
	MemoryContextDelete(resketcher->row_context);
	if (resketcher->pushed_snapshot)
		PopActiveSnapshot();
	pfree(resketcher);
}

/* A dead row must stay, for old snapshots and standbys. Its old sketch serves, error and all. */
void
flash_resketch(FlashResketcher *resketcher, const FlashPayload *old_payload,
			   const FlashLayout *layout, FlashPayload *payload)
{
	const FlashGraph *old = resketcher->old;
	FlashPoint *point = &resketcher->point;
	int coordinates = layout->sketch.coordinates;

	if (!resketcher->reads_table || !read_point(resketcher, old_payload->row))
		recall_point(resketcher, old_payload);
	flash_point_add(point, &resketcher->centre, -1, coordinates);
	*payload = *old_payload;
	flash_sketch_encode(layout->sketch, point, flash_payload_sketch(payload));
	memcpy(flash_payload_keys(layout, payload), flash_payload_keys(&old->store.layout, old_payload),
		   flash_key_bytes(layout));
}
