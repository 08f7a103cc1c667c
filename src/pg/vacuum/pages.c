#include "postgres.h"

#include "core/base/arithmetic.h"
#include "core/graph/repair.h"
#include "pg/storage/directory_write.h"
#include "pg/storage/lock.h"
#include "pg/storage/unranked.h"
#include "pg/vacuum/pages.h"

static bool
row_is_dead(const FlashVacuumState *vacuum, ItemPointerData tid)
{
	return vacuum->is_dead != NULL && vacuum->is_dead(&tid, vacuum->callback_state);
}

static void
discover(FlashVacuumState *vacuum, uint64 *nodes, FlashNodeId id)
{
	vacuum->discoveries += !flash_bit_test(nodes, id);
	vacuum->any_dead = true;
	flash_bit_set(nodes, id);
}

/* Every dead row was indexed before the start, so a later page has only rows to count. */
static void
note_node(FlashVacuumState *vacuum, const FlashNode *node, FlashNodeId id)
{
	vacuum->rows += flash_node_holds_row(node);
	vacuum->further_rows += node->further_rows;
	if (id >= vacuum->limit || node->state == FLASH_NODE_FREE)
		return;
	vacuum->any_dead_twin |= node->state == FLASH_NODE_DEAD && node->role == FLASH_NODE_TWIN;
	if (node->state == FLASH_NODE_DEAD)
		discover(vacuum, vacuum->dead, id);
	else if (node->level > 0)
		flash_bit_set(vacuum->upper, id);
	else if (node->state == FLASH_NODE_TOMBSTONE && node->role == FLASH_NODE_MEMBER)
		discover(vacuum, vacuum->heads, id);
	else if (node->role == FLASH_NODE_MEMBER && node->link != FLASH_NO_NODE)
		flash_bit_set(vacuum->heads, id);
}

/* A node dies with its last row. With no edges, its slot is free at once. */
static void
keep_rows(const FlashGraph *graph, FlashNode *node, const FlashRowId *rows, int count)
{
	if (count > 0)
	{
		node->row = rows[0];
		flash_set_further_rows(&graph->store.layout, node, rows + 1, count - 1);
	}
	else if (graph->model != NULL)
		flash_node_bury(node);
	else
		node->state = FLASH_NODE_FREE;
}

static FlashRoom
vacuum_nodes(FlashVacuumState *vacuum, Buffer buffer, FlashEdit *edit)
{
	FlashGraph *graph = &vacuum->graph;
	BlockNumber block = BufferGetBlockNumber(buffer);
	FlashNodeId first = flash_first_node(graph->index, block, graph->slots_per_page);
	FlashRoom room = FLASH_ROOM_NONE;

	for (uint32 slot = 0; slot < graph->slots_per_page; slot++)
	{
		FlashNode *node = flash_graph_slot(graph, BufferGetPage(buffer), block, slot);
		FlashRowId rows[FLASH_MAX_NODE_ROWS];
		int count = flash_node_rows(&graph->store.layout, node, rows);
		int kept = 0;

		for (int i = 0; i < count; i++)
			if (!row_is_dead(vacuum, flash_tid_from_row(rows[i])))
				rows[kept++] = rows[i];
		if (kept < count)
		{
			if (edit->state == NULL)
				*edit = flash_edit(graph->index, buffer);
			node = flash_page_slot(edit->page, &graph->store.layout, slot);
			keep_rows(graph, node, rows, kept);
			vacuum->stats->tuples_removed += count - kept;
			vacuum->any_dead = true;
		}
		note_node(vacuum, node, first + slot);
		if (node->state == FLASH_NODE_FREE)
			room = FLASH_ROOM_SLOT;
	}
	return room;
}

/* Pages with room are chained, each to the one before, for inserts to fill from the last. */
static FlashRoom
vacuum_unranked(FlashVacuumState *vacuum, Buffer buffer, FlashEdit *edit)
{
	Relation index = vacuum->graph.index;
	const FlashUnrankedPage *list = flash_unranked_list(index, buffer);
	FlashUnrankedPage kept = *list;

	kept.count = 0;
	for (uint32 i = 0; i < list->count; i++)
		if (!row_is_dead(vacuum, list->rows[i].tid))
		{
			kept.rows[kept.count++] = list->rows[i];
			vacuum->zero_vectors += list->rows[i].kind == FLASH_UNRANKED_ZERO;
		}
	vacuum->stats->tuples_removed += list->count - kept.count;
	vacuum->stats->num_index_tuples += kept.count;

	if (kept.count == 0)
	{
		*edit = flash_edit_new(index, buffer, FLASH_PAGE_UNUSED, 0);
		return FLASH_ROOM_PAGE;
	}
	if (kept.count < FLASH_UNRANKED_PER_PAGE)
	{
		kept.next = vacuum->unranked_block;
		vacuum->unranked_block = BufferGetBlockNumber(buffer);
	}
	if (kept.count != list->count || kept.next != list->next)
	{
		*edit = flash_edit(index, buffer);
		*(FlashUnrankedPage *) flash_page_contents(edit->page) = kept;
	}
	return FLASH_ROOM_NONE;
}

static FlashRoom
vacuum_page(FlashVacuumState *vacuum, Buffer buffer, FlashEdit *edit)
{
	FlashGraph *graph = &vacuum->graph;
	Page page = BufferGetPage(buffer);

	/* Without dimensions there is no layout, and any node is newer than this VACUUM. */
	if (flash_graph_owns(graph, page))
		return graph->meta.dimensions > 0 ? vacuum_nodes(vacuum, buffer, edit) : FLASH_ROOM_SLOT;
	if (flash_page_is(page, FLASH_PAGE_UNRANKED))
		return vacuum_unranked(vacuum, buffer, edit);
	if (flash_page_is_free(page, graph->meta.current.number))
		return FLASH_ROOM_PAGE;
	if (flash_page_trailer(page)->generation == graph->meta.current.number)
		return FLASH_ROOM_NONE;

	/* No training is under way, so this is what a failed one left. */
	*edit = flash_edit_new(graph->index, buffer, FLASH_PAGE_UNUSED, 0);
	return FLASH_ROOM_PAGE;
}

/* Rows inserted meanwhile may be counted twice, which errs toward a scan that looks further. */
static void
record_findings(FlashVacuumState *vacuum, const FlashMeta *before)
{
	FlashMetaEdit change;

	vacuum->stats->num_index_tuples += (double) (vacuum->rows + vacuum->further_rows);
	if (vacuum->rows == before->current.rows &&
		vacuum->further_rows == before->current.further_rows &&
		vacuum->unranked_block == before->unranked_block)
		return;
	change = flash_meta_edit(vacuum->graph.index);
	Assert(change.meta->current.number == before->current.number);
	change.meta->current.rows += vacuum->rows - before->current.rows;
	change.meta->current.further_rows += vacuum->further_rows - before->current.further_rows;
	change.meta->unranked_block = vacuum->unranked_block;
	flash_meta_finish(change);
}

/*
 * An interrupted VACUUM may have buried a node and left its entry, which must be empty before the
 * slot is freed. The free space map is not told of pages without room, as whoever follows a wrong
 * hint corrects it.
 */
static void
visit_page(FlashVacuumState *vacuum, BlockNumber block, bool only_nodes)
{
	FlashGraph *graph = &vacuum->graph;
	Buffer buffer = flash_graph_pin(graph, block);
	uint64 discoveries = vacuum->discoveries;
	FlashRoom room = FLASH_ROOM_NONE;
	FlashEdit edit = {0};
	bool has_nodes;

	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	flash_report_fault(graph->index, block, flash_page_fault(BufferGetPage(buffer), block));
	has_nodes = flash_graph_owns(graph, BufferGetPage(buffer));
	if (has_nodes || !only_nodes)
		room = vacuum_page(vacuum, buffer, &edit);
	if (edit.state != NULL)
		GenericXLogFinish(edit.state);
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);

	if (has_nodes && (edit.state != NULL || vacuum->discoveries > discoveries))
		flash_directory_refresh(graph, block * graph->slots_per_page, (int) graph->slots_per_page);
	if (room != FLASH_ROOM_NONE && !only_nodes)
		flash_record_room(graph->index, block, room);
	vacuum->stats->pages_free += room == FLASH_ROOM_PAGE;
}

void
flash_vacuum_begin(FlashVacuumState *vacuum)
{
	FlashGraph *graph = &vacuum->graph;

	Assert(flash_holds_lock(vacuum->info->index, FLASH_LOCK_MAINTENANCE, ExclusiveLock));
	flash_graph_open(graph, vacuum->info->index);
	vacuum->limit = graph->store.methods->limit(&graph->store);
	vacuum->dead = flash_alloc_zero(flash_bitmap_bytes(vacuum->limit));
	vacuum->heads = flash_alloc_zero(flash_bitmap_bytes(vacuum->limit));
	vacuum->upper = flash_alloc_zero(flash_bitmap_bytes(vacuum->limit));
}

/* The ids for which the directory gives one row, which is not dead. */
static uint64 *
list_living_rows(FlashVacuumState *vacuum, FlashDirectory *directory)
{
	uint64 *living = flash_alloc_zero(flash_bitmap_bytes(directory->limit));
	FlashDirectoryRun run = {0};
	const ItemPointerData *tids = (ItemPointerData *) run.entries;

	for (; flash_directory_next(directory, FLASH_FIELD_TID, &run); flash_poll())
		for (int i = 0; i < run.count; i++)
			if (!flash_entry_is_empty(&tids[i]) && !flash_entry_is_several(&tids[i]) &&
				!row_is_dead(vacuum, tids[i]))
				flash_bit_set(living, run.first + i);
	return living;
}

void
flash_vacuum_doubtful_pages(FlashVacuumState *vacuum)
{
	uint32 slots = vacuum->graph.slots_per_page;
	FlashDirectory directory;
	uint64 *living;

	if (!flash_directory_open(&directory, &vacuum->graph))
		return;
	living = list_living_rows(vacuum, &directory);
	for (BlockNumber block = FLASH_META_BLOCK + 1; block < vacuum->limit / slots; block++)
	{
		uint32 slot = 0;

		while (slot < slots && flash_bit_test(living, block * slots + slot))
			slot++;
		flash_poll();
		if (slot < slots)
			visit_page(vacuum, block, true);
	}
	flash_free(living);
	flash_graph_unpin(&vacuum->graph);
}

void
flash_vacuum_all_pages(FlashVacuumState *vacuum, void (*after_page)(void *, BlockNumber),
					   void *state)
{
	FlashMeta before = vacuum->graph.meta;
	BlockNumber blocks = vacuum->graph.blocks;

	vacuum->rows = vacuum->further_rows = vacuum->zero_vectors = 0;
	vacuum->unranked_block = InvalidBlockNumber;
	vacuum->stats->num_index_tuples = 0;
	vacuum->stats->pages_free = 0;
	for (BlockNumber block = FLASH_META_BLOCK + 1; block < blocks; block++)
	{
		flash_poll();
		visit_page(vacuum, block, false);
		if (after_page != NULL)
			after_page(state, block);
	}
	flash_graph_unpin(&vacuum->graph);
	vacuum->stats->pages_deleted = vacuum->stats->pages_free;
	record_findings(vacuum, &before);
}
