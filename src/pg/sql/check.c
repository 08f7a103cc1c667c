/*
 * flash_hnsw_check(): verify an index while it is in use.
 *
 * Inserts go on meanwhile, and on a standby so does replayed VACUUM. Both take an edge away before
 * they change what it led to, so an edge counts as wrong only if it is still there afterwards.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"

#include "core/base/arithmetic.h"
#include "core/graph/reach.h"
#include "core/search/min_heap.h"
#include "pg/catalog/key.h"
#include "pg/insert/load.h"
#include "pg/sql/subject.h"
#include "pg/storage/directory.h"
#include "pg/storage/graph.h"
#include "pg/storage/lock.h"
#include "pg/storage/model_pages.h"
#include "pg/storage/unranked.h"

/* A row as the index has it. What is wrong with it counts only if the row proves to be visible. */
typedef struct IndexedRow
{
	ItemPointerData tid;
	bool is_hidden; /* by its entries in the directory */
	bool has_keys;
	uint32 key_hash;
} IndexedRow;

typedef struct Check
{
	FlashSubject subject;
	FlashGraph graph;
	FlashDirectory directory;
	FlashReach reach;
	FlashNode *node; /* a copy of the one being checked */

	MemoryContext row_context;
	IndexedRow *rows;
	size_t row_count;
	size_t row_capacity;

	int64 heap_rows;
	int64 nodes;
	int64 edges;
	int64 unreachable;
} Check;

static void
check_not_superseded(Check *check)
{
	if (flash_graph_is_superseded(&check->graph))
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("index \"%s\" was retrained while it was being checked",
					   RelationGetRelationName(check->graph.index)),
				errhint("Check it again."));
}

/* Is the node still as it was copied, up to its sketch? */
static bool
is_unchanged(Check *check, FlashNodeId id)
{
	FlashStore *store = &check->graph.store;
	const FlashNode *node = flash_read(store, id);
	bool same = node != NULL && memcmp(node, check->node, store->layout.sketch_offset) == 0;

	if (node != NULL)
		flash_release(store);
	return same;
}

static void
report_node(Check *check, FlashNodeId id, const char *fault)
{
	if (fault != NULL && is_unchanged(check, id))
		flash_report_fault(check->graph.index, id / check->graph.slots_per_page, fault);
}

/* Each twin coincides with its head, which under some codings says nothing exact of any two. */
static bool
codes_agree(const Check *check, const FlashNode *target, const uint8 *lane)
{
	const FlashDistanceComputer *computer = &check->graph.computer;
	const uint8 *own = flash_node_code(&check->graph.store.layout, check->node);
	const uint8 *code = flash_node_code(&check->graph.store.layout, target);

	if (lane != NULL)
		return flash_lane_matches(computer, own, code, lane);
	return (target->role == FLASH_NODE_TWIN && computer->twins_differ) ||
		   flash_codes_coincide(computer, own, code);
}

/* The nodes of a batch have edges to each other, and are written one page after another. */
static bool
is_awaited(const FlashNode *target, const uint8 *lane)
{
	return lane != NULL && target->level == 0 && target->role == FLASH_NODE_UNLINKED;
}

/* What is wrong with the node at the end of an edge, whose code is `lane`, or of a link. */
static const char *
target_fault(Check *check, FlashNodeId id, int level, FlashNodeRole role, const uint8 *lane)
{
	FlashStore *store = &check->graph.store;
	const FlashNode *node = flash_read(store, id);
	const char *fault = NULL;

	if (node == NULL)
		return NULL;
	if (node->state == FLASH_NODE_FREE)
		fault = "An edge leads to a free slot";
	else if (node->level != level || (node->role != role && !is_awaited(node, lane)))
		fault = "An edge leads to the wrong kind of node";
	else if (!codes_agree(check, node, lane))
		fault = "The copy of a code differs from its node's own";
	flash_release(store);
	return fault;
}

static const char *
edges_fault(Check *check, FlashNodeId id)
{
	const FlashLayout *layout = &check->graph.store.layout;
	const FlashNode *node = check->node;
	const FlashNodeId *ids = flash_node_ids(layout, node);
	uint8 code[FLASH_MAX_CODE_BYTES];
	const uint8 *block = flash_neighbour_codes(&check->graph.store, node, node->count);
	const char *fault = NULL;

	for (int lane = 0; lane < node->count && fault == NULL; lane++)
	{
		if (flash_find_lane(ids, lane, ids[lane]) >= 0)
			return "A node has the same edge twice";
		if (ids[lane] == id)
			return "A node has an edge to itself";
		flash_block_get(block, lane, code, layout->code_bytes);
		fault = target_fault(check, ids[lane], node->level, FLASH_NODE_MEMBER, code);
	}
	return fault;
}

/* A twin that a crash cut off from its head is nobody's to repair, so its link is not looked at. */
static const char *
link_fault(Check *check, bool reached)
{
	const FlashNode *node = check->node;

	if (node->link == FLASH_NO_NODE || (node->role == FLASH_NODE_TWIN && !reached))
		return NULL;
	if (node->level > 0)
		return target_fault(check, node->link, node->level - 1, FLASH_NODE_MEMBER, NULL);
	return target_fault(check, node->link, 0, FLASH_NODE_TWIN, NULL);
}

static void
note_row(Check *check, IndexedRow row)
{
	check->rows =
		flash_reserve(check->rows, &check->row_capacity, check->row_count + 1, sizeof(IndexedRow));
	check->rows[check->row_count++] = row;
}

/* Would a scan of the directory miss this row of the node in hand? */
static bool
is_hidden(Check *check, FlashNodeId id, ItemPointerData tid)
{
	const FlashMeta *meta = &check->graph.meta;
	ItemPointerData entry;

	if (!flash_has_directory(meta))
		return false;
	for (int key = 0; key < FLASH_MAX_KEYS && meta->key_widths[key] > 0; key++)
	{
		const uint8 *keys = flash_node_keys(&check->graph.store.layout, check->node);
		uint8 stored[FLASH_MAX_KEY_WIDTH];

		flash_directory_lookup(&check->directory, FLASH_FIELD_KEY(key), &id, 1, stored);
		if (memcmp(stored, keys + flash_key_offset(meta, key), meta->key_widths[key]) != 0)
			return true;
	}
	flash_directory_lookup(&check->directory, FLASH_FIELD_TID, &id, 1, &entry);
	return !flash_entry_is_several(&entry) && memcmp(&entry, &tid, sizeof(tid)) != 0;
}

static uint32
hash_keys(const Check *check, const uint8 *keys)
{
	return hash_bytes(keys, (int) flash_key_bytes(&check->graph.store.layout));
}

static void
note_node_rows(Check *check, FlashNodeId id)
{
	FlashRowId rows[FLASH_MAX_NODE_ROWS];
	int count = flash_node_rows(&check->graph.store.layout, check->node, rows);
	uint32 key_hash = hash_keys(check, flash_node_keys(&check->graph.store.layout, check->node));

	for (int i = 0; i < count; i++)
	{
		ItemPointerData tid = flash_tid_from_row(rows[i]);

		note_row(check, (IndexedRow){tid, is_hidden(check, id, tid), true, key_hash});
	}
}

static void
check_slot(Check *check, FlashNodeId id)
{
	FlashStore *store = &check->graph.store;
	const FlashNode *node = flash_peek(store, id);
	bool reached = flash_bit_test(check->reach.reached, id);

	if (node == NULL)
		return;
	node = memcpy(check->node, node, store->layout.size);
	flash_release(store);
	if (node->state == FLASH_NODE_FREE || node->state == FLASH_NODE_DEAD)
		return;

	check->nodes++;
	check->edges += node->count;
	note_node_rows(check, id);
	if (check->graph.model == NULL)
		return;
	check->unreachable += flash_node_holds_row(node) && !reached;
	report_node(check, id, edges_fault(check, id));
	report_node(check, id, link_fault(check, reached));
}

static void
check_entries(Check *check)
{
	FlashGraph *graph = &check->graph;

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		FlashNodeId id = graph->meta.current.entries[level];
		const FlashNode *node = id != FLASH_NO_NODE ? flash_read(&graph->store, id) : NULL;
		bool routes;

		if (node == NULL)
			continue;
		routes = flash_node_routes(node, level);
		flash_release(&graph->store);
		if (!routes && flash_meta_read(graph->index).current.entries[level] == id)
			flash_report_fault(graph->index, FLASH_META_BLOCK,
							   "A layer's entry is not in the graph");
	}
}

static void
check_pages(Check *check)
{
	FlashGraph *graph = &check->graph;
	FlashUnrankedPage *list = palloc(sizeof(FlashUnrankedPage));
	BlockNumber blocks = graph->blocks;

	(void) flash_directory_open(&check->directory, graph);
	check_entries(check);
	flash_reach_init(&check->reach, &graph->store);
	check->node = palloc(graph->store.layout.size);
	for (BlockNumber block = FLASH_META_BLOCK + 1; block < blocks; block++)
	{
		CHECK_FOR_INTERRUPTS();
		flash_unranked_read(graph->index, block, list);
		for (uint32 i = 0; i < list->count && graph->meta.has_unranked; i++)
			note_row(check, (IndexedRow){.tid = list->rows[i].tid});
		for (uint32 slot = 0; slot < graph->slots_per_page && graph->meta.dimensions > 0; slot++)
			check_slot(check, block * graph->slots_per_page + slot);
	}
	flash_graph_unpin(graph);
}

static int
compare_tids(const void *a, const void *b, void *unused)
{
	return ItemPointerCompare((ItemPointer) a, (ItemPointer) b);
}

static void
report_row(Relation index, ItemPointer tid, const char *entries)
{
	ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
			errmsg("index \"%s\" has %s for heap row (%u,%u)", RelationGetRelationName(index),
				   entries, ItemPointerGetBlockNumber(tid), ItemPointerGetOffsetNumber(tid)),
			errhint("Please REINDEX it."));
}

static bool
has_right_keys(Check *check, const IndexedRow *row, const Datum *values, const bool *is_null)
{
	MemoryContext caller = MemoryContextSwitchTo(check->row_context);
	uint8 keys[FLASH_MAX_KEYS * FLASH_MAX_KEY_WIDTH];

	flash_form_keys(check->graph.index, values, is_null, keys);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(check->row_context);
	return hash_keys(check, keys) == row->key_hash;
}

/* A dead row's TID may appear twice, if it was reused during the check; a visible one cannot. */
static void
check_heap_row(Relation index, ItemPointer tid, Datum *values, bool *is_null, bool alive,
			   void *state)
{
	Check *check = state;
	IndexedRow *found =
		bsearch_arg(tid, check->rows, check->row_count, sizeof(IndexedRow), compare_tids, NULL);

	check->heap_rows++;
	if (found == NULL)
		report_row(index, tid, "no entry");
	else if ((found > check->rows && ItemPointerEquals(&found[-1].tid, tid)) ||
			 (found + 1 < check->rows + check->row_count && ItemPointerEquals(&found[1].tid, tid)))
		report_row(index, tid, "more than one entry");
	else if (found->is_hidden)
		report_row(index, tid, "a wrong entry in its directory");
	else if (found->has_keys && !has_right_keys(check, found, values, is_null))
		report_row(index, tid, "wrong keys");
}

PG_FUNCTION_INFO_V1(flash_hnsw_check);
Datum
flash_hnsw_check(PG_FUNCTION_ARGS)
{
	Check check = {.subject = flash_subject_open(PG_GETARG_OID(0), false)};
	Relation index = check.subject.index;

	flash_link_load(index);

	/* The snapshot came first, so every row that it sees is in the pages read from here on. */
	LockPage(index, FLASH_LOCK_MAINTENANCE, ShareLock);
	flash_graph_open(&check.graph, index);
	if (check.graph.model != NULL)
		(void) flash_model_read(index, &check.graph.meta);
	check_pages(&check);
	check_not_superseded(&check);
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ShareLock);

	if (check.row_count > 0)
		qsort_interruptible(check.rows, check.row_count, sizeof(IndexedRow), compare_tids, NULL);
	check.row_context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw row", ALLOCSET_DEFAULT_SIZES);
	flash_subject_scan(&check.subject, check_heap_row, &check);
	MemoryContextDelete(check.row_context);
	flash_subject_close(&check.subject);

	{
		Datum values[] = {Int64GetDatum(check.heap_rows), Int64GetDatum(check.nodes),
						  Int64GetDatum(check.edges), Int64GetDatum(check.unreachable)};
		bool is_null[lengthof(values)] = {0};

		return flash_result_row(fcinfo, values, is_null, lengthof(values));
	}
}
