#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"

#include "pg/base/settings.h"
#include "pg/insert/drift.h"
#include "pg/insert/load.h"
#include "pg/scan/cursor.h"
#include "pg/scan/prune.h"
#include "pg/storage/unranked.h"

/* Bytes. With fewer a usual query goes back to malloc, and more are kept by every backend. */
#define SCAN_CONTEXT_SIZE (128 * 1024)

/* A graph serves so many queries of a batch. By then VACUUM may have removed its entry points. */
#define QUERIES_PER_OPENING 1024

/* Nodes whose pages are looked up together, so that those cache misses overlap too. */
#define EXPECTED_NODES (8 * FLASH_BEAM)

/* What pruning may cost a scan after its first time. With more, it would be felt; with less, rare.
 */
#define READS_PER_PRUNED_ROW 16

/*
 * One query context is kept between scans. Otherwise malloc would grow and trim the heap for each,
 * which takes a twentieth of a short query's time.
 */
static MemoryContext spare_context = NULL;

/* While in use it belongs to the current context, so that an error frees it. */
static MemoryContext
take_query_context(void)
{
	MemoryContext context = spare_context;

	if (context == NULL)
		return AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw scan", 0, SCAN_CONTEXT_SIZE,
									 ALLOCSET_DEFAULT_MAXSIZE);
	spare_context = NULL;
	MemoryContextSetParent(context, CurrentMemoryContext);
	return context;
}

static void
release_query_context(MemoryContext context)
{
	if (spare_context != NULL)
	{
		MemoryContextDelete(context);
		return;
	}
	MemoryContextReset(context);
	MemoryContextSetParent(context, TopMemoryContext);
	spare_context = context;
}

static void
make_idle(FlashCursor *cursor)
{
	cursor->keys.count = 0;
	cursor->tids = NULL;
	cursor->only_nulls = false;
	cursor->has_pruned = false;
	cursor->unranked = (FlashUnrankedCursor){.wanted = {true, true}, .kind = FLASH_UNRANKED_ZERO};
	cursor->stage = FLASH_CURSOR_IDLE;
}

void
flash_cursor_open(FlashCursor *cursor, Relation index)
{
	cursor->index = index;
	cursor->column = flash_column(index);
	cursor->context = take_query_context();
	cursor->graph_context = NULL;
	cursor->queries = 0;
	cursor->spill = flash_spill_file();
	make_idle(cursor);
}

void
flash_cursor_reset(FlashCursor *cursor)
{
	flash_spill_close(&cursor->spill);
	MemoryContextReset(cursor->context);
	make_idle(cursor);
}

void
flash_cursor_close(FlashCursor *cursor)
{
	flash_spill_close(&cursor->spill);
	release_query_context(cursor->context);
	if (cursor->graph_context != NULL)
		MemoryContextDelete(cursor->graph_context);
}

static bool
keys_pass(const void *filter, const uint8 *keys)
{
	return flash_keys_pass(filter, keys);
}

/* A walk that the last allow list steers may go on with it, as that only allows more. */
static void
apply_restrictions(FlashCursor *cursor)
{
	MemoryContext caller = MemoryContextSwitchTo(cursor->context);

	cursor->search.options.keys_pass = cursor->keys.count > 0 ? keys_pass : NULL;
	cursor->allow_list = cursor->search.guided
							 ? flash_allow_list(&cursor->graph, &cursor->keys, cursor->tids)
							 : NULL;
	MemoryContextSwitchTo(caller);
}

/* The vector has no search operator, but amsearchnulls holds for every column. */
static void
restrict_vector(FlashCursor *cursor, const ScanKeyData *key)
{
	Assert(cursor->stage == FLASH_CURSOR_IDLE);
	if (key->sk_flags & SK_SEARCHNOTNULL)
		cursor->unranked.wanted[FLASH_UNRANKED_NULL] = false;
	else if (key->sk_flags & SK_SEARCHNULL)
	{
		cursor->unranked.wanted[FLASH_UNRANKED_ZERO] = false;
		cursor->only_nulls = true;
	}
}

void
flash_cursor_restrict(FlashCursor *cursor, const ScanKeyData *keys, int count)
{
	MemoryContext caller = MemoryContextSwitchTo(cursor->context);

	for (int i = 0; i < count; i++)
		if (keys[i].sk_attno == 1)
			restrict_vector(cursor, &keys[i]);
		else
			flash_key_filter_add(&cursor->keys, cursor->index, &keys[i]);
	MemoryContextSwitchTo(caller);
	if (cursor->stage != FLASH_CURSOR_IDLE)
		apply_restrictions(cursor);
}

void
flash_cursor_restrict_tids(FlashCursor *cursor, const FlashTidSet *tids)
{
	cursor->tids = tids;
	if (cursor->stage != FLASH_CURSOR_IDLE)
		apply_restrictions(cursor);
}

/* Search the open graph. Returns false if no row has a distance from the query. */
static bool
begin_search(FlashCursor *cursor)
{
	Relation index = cursor->index;
	const FlashGeneration *generation = &cursor->graph.meta.current;
	FlashOptions options = flash_index_options(index);
	int dimensions = cursor->query_values.dimensions;
	bool ordered = dimensions > 0;

	if (ordered)
	{
		if (cursor->graph.meta.dimensions > 0)
			cursor->column.type->check_same_dimensions(cursor->graph.meta.dimensions, dimensions);
		flash_space_init(&cursor->space, cursor->column.metric, dimensions);
		flash_point_init(&cursor->point, &cursor->space);
		ordered =
			flash_point_from_vector(&cursor->point, &cursor->space, cursor->query_values.values);
	}

	/* With no dimensions there was no row at our snapshot, nor a layout to read a newer one by. */
	if (cursor->graph.meta.dimensions == 0)
		cursor->graph.blocks = 0;

	flash_search_begin(
		&cursor->search, &cursor->graph.store, cursor->graph.model, flash_chosen_kernels(),
		&cursor->space, ordered ? &cursor->point : NULL,
		(FlashSearchOptions){
			.ef_search = flash_chosen_ef_search(flash_default_ef_search(generation, &options)),
			.stop_rule = flash_stop_rule,
			.abandon = flash_adsampling,
			.rows = flash_total_rows(generation),
			.memory = (size_t) work_mem * 1024,
			.spill = &cursor->spill.spill,
			.keys_pass = cursor->keys.count > 0 ? keys_pass : NULL,
			.key_filter = &cursor->keys,
		});
	return ordered;
}

static void
open_graph(FlashCursor *cursor)
{
	MemoryContext caller = MemoryContextSwitchTo(
		cursor->graph_context != NULL ? cursor->graph_context : cursor->context);

	flash_graph_open(&cursor->graph, cursor->index);
	MemoryContextSwitchTo(caller);
}

/*
 * All of a cursor's queries have one snapshot, so a graph has every row that a later one can see.
 * Most cursors have only one query, and are spared a second memory context.
 */
static void
provide_graph(FlashCursor *cursor)
{
	uint64 earlier = cursor->queries++;

	if (earlier > 0 && earlier % QUERIES_PER_OPENING != 1)
		return;
	if (earlier == 1)
		cursor->graph_context = AllocSetContextCreate(MemoryContextGetParent(cursor->context),
													  "flash_hnsw graph", ALLOCSET_DEFAULT_SIZES);
	else if (earlier > 1)
		MemoryContextReset(cursor->graph_context);
	open_graph(cursor);
}

static bool
search_graph(FlashCursor *cursor)
{
	bool ordered = begin_search(cursor);

	apply_restrictions(cursor);
	return ordered;
}

/* A walk notices a reused page itself, but a sweep cannot tell it from one that was never ours. */
bool
flash_cursor_renew(FlashStream *stream)
{
	FlashCursor *cursor = (FlashCursor *) stream;

	flash_graph_unpin(&cursor->graph);
	if (!(cursor->search.finished ? flash_graph_is_superseded(&cursor->graph)
								  : cursor->graph.superseded))
		return false;

	/* Dimensions change only when VACUUM has found no vector, so this snapshot sees none. */
	if (flash_meta_read(cursor->index).dimensions != cursor->graph.meta.dimensions)
		return false;
	flash_search_end(&cursor->search);
	open_graph(cursor);
	search_graph(cursor);
	return true;
}

void
flash_cursor_steer(FlashCursor *cursor)
{
	if (cursor->search.frontier.taken_count > 0)
	{
		flash_search_end(&cursor->search);
		begin_search(cursor);
		flash_stream_restart(&cursor->stream);
	}
	flash_search_steer(&cursor->search, &cursor->allow_list->filter);
}

/* A visit is mostly a wait for memory, so many are asked for at once, and pinned by beams. */
static void
visit_nodes(FlashCursor *cursor, const FlashNodeId *ids, int count)
{
	FlashStore *store = &cursor->graph.store;

	for (int first = 0; first < count; first += FLASH_BEAM)
	{
		int end = Min(first + FLASH_BEAM, count);

		if (first % EXPECTED_NODES == 0)
			for (int i = first + FLASH_BEAM; i < Min(end + EXPECTED_NODES, count); i++)
				store->methods->expect(store, ids[i]);
		for (int i = first; i < end; i++)
			flash_graph_prefetch_sketch(&cursor->graph, ids[i]);
		for (int i = first; i < end; i++)
			flash_search_visit(&cursor->search, ids[i]);
	}
}

/* If the generation is superseded meanwhile, the stream finds that out and begins anew. */
void
flash_cursor_visit_allowed(FlashCursor *cursor)
{
	FlashNodeId ids[2 * FLASH_ALLOWED_RUN];
	FlashNodeId position = 0;

	while (position < cursor->allow_list->directory.limit)
	{
		int count = 0;

		while (count <= FLASH_ALLOWED_RUN && position < cursor->allow_list->directory.limit)
			count += flash_allow_list_next(cursor->allow_list, &position, ids + count);
		visit_nodes(cursor, ids, count);
	}
	cursor->search.finished = true;
}

void
flash_cursor_start(FlashCursor *cursor, const FlashStreamSource *source, NullableDatum query)
{
	MemoryContext caller = MemoryContextSwitchTo(cursor->context);

	Assert(cursor->stage == FLASH_CURSOR_IDLE && source->renew == flash_cursor_renew);
	pgstat_count_index_scan(cursor->index);
	flash_link_load(cursor->index);
	cursor->query_values = (FlashValues){0};
	if (!query.isnull)
	{
		cursor->query = PointerGetDatum(PG_DETOAST_DATUM_COPY(query.value));
		cursor->query_values = cursor->column.type->values(cursor->query);
	}
	provide_graph(cursor);
	cursor->has_distances = search_graph(cursor);
	flash_stream_begin(&cursor->stream, source, &cursor->search, cursor->column.metric,
					   flash_late_rows, !cursor->has_distances);
	flash_graph_unpin(&cursor->graph);
	cursor->stage = FLASH_CURSOR_RANKED;
	MemoryContextSwitchTo(caller);
}

bool
flash_cursor_may_have(const FlashCursor *cursor, FlashUnrankedKind kind)
{
	uint32 content = cursor->graph.meta.has_unranked;

	if (kind == FLASH_UNRANKED_NULL)
		return content != FLASH_UNRANKED_NONE;
	return content == FLASH_UNRANKED_ANY && cursor->column.metric->normalised;
}

static void
start_unranked(FlashCursor *cursor)
{
	FlashUnrankedCursor *unranked = &cursor->unranked;

	unranked->list = palloc(sizeof(FlashUnrankedPage));
	unranked->list->count = 0;
	cursor->graph.blocks = RelationGetNumberOfBlocks(cursor->index);
	cursor->stage = FLASH_CURSOR_UNRANKED;
}

/* One pass over the index for each kind of row. A stream that was bypassed has had them all. */
static bool
next_unranked(FlashCursor *cursor, ItemPointer tid)
{
	FlashUnrankedCursor *unranked = &cursor->unranked;

	while (unranked->kind <= FLASH_UNRANKED_NULL && !cursor->stream.bypassed)
	{
		while (unranked->next_row < unranked->list->count)
		{
			const FlashUnrankedRow *row = &unranked->list->rows[unranked->next_row++];

			if (row->kind == unranked->kind)
			{
				*tid = row->tid;
				return true;
			}
		}
		CHECK_FOR_INTERRUPTS();
		if (unranked->next_block < cursor->graph.blocks && unranked->wanted[unranked->kind] &&
			flash_cursor_may_have(cursor, unranked->kind))
		{
			flash_unranked_read(cursor->index, unranked->next_block++, unranked->list);
			unranked->next_row = 0;
		}
		else
		{
			unranked->kind++;
			unranked->next_block = 0;
		}
	}
	return false;
}

static bool
next_row(FlashCursor *cursor, ItemPointer tid)
{
	if (cursor->stage == FLASH_CURSOR_RANKED)
	{
		FlashRowId row;
		bool found = !cursor->only_nulls && flash_stream_next(&cursor->stream, &row);

		flash_graph_unpin(&cursor->graph);
		if (found)
		{
			*tid = flash_tid_from_row(row);
			return true;
		}
		start_unranked(cursor);
	}
	return next_unranked(cursor, tid);
}

/* Pruning reads every node that the walk has met again, so a long scan lets its rows gather. */
static void
prune(FlashCursor *cursor)
{
	if (cursor->stage != FLASH_CURSOR_RANKED)
		cursor->reranker->pruned_count = 0;
	else if (!cursor->has_pruned ||
			 (size_t) cursor->reranker->pruned_count * READS_PER_PRUNED_ROW >=
				 cursor->search.finds.count)
	{
		flash_prune_nodes(&cursor->graph, &cursor->search, cursor->reranker);
		cursor->has_pruned = true;
	}
}

bool
flash_cursor_next(FlashCursor *cursor, ItemPointer tid)
{
	MemoryContext caller = MemoryContextSwitchTo(cursor->context);
	bool found;

	Assert(cursor->stage != FLASH_CURSOR_IDLE);
	found = next_row(cursor, tid);
	if (unlikely(cursor->reranker->pruned_count > 0))
		prune(cursor);
	MemoryContextSwitchTo(caller);
	return found;
}
