#include "postgres.h"

#include "core/base/arithmetic.h"
#include "core/graph/repair.h"
#include "pg/insert/drift.h"
#include "pg/storage/change.h"
#include "pg/storage/directory_write.h"
#include "pg/storage/lock.h"
#include "pg/storage/unranked.h"
#include "pg/vacuum/pages.h"

static bool
row_is_dead(const FlashVacuumState *vacuum, ItemPointerData tid)
{
	return vacuum->is_dead != NULL && vacuum->is_dead(&tid, vacuum->callback_state);
}

static FlashRoom
vacuum_nodes(FlashVacuumState *vacuum, Buffer buffer)
{
	FlashGraph *graph = &vacuum->graph;
	const FlashLayout *layout = &graph->store.layout;
	BlockNumber block = BufferGetBlockNumber(buffer);
	FlashRoom room = FLASH_ROOM_NONE;
	PGAlignedBlock draft;

	memcpy(draft.data, BufferGetPage(buffer), BLCKSZ);
	for (uint32 slot = 0; slot < graph->slots_per_page; slot++)
	{
		FlashNode *node = flash_graph_slot(graph, draft.data, block, slot);
		FlashRowId rows[FLASH_MAX_NODE_ROWS];
		int count = flash_node_rows(layout, node, rows);
		int kept = 0;

		for (int i = 0; i < count; i++)
			if (!row_is_dead(vacuum, flash_tid_from_row(rows[i])))
				rows[kept++] = rows[i];
		if (kept < count)
		{
			flash_keep_rows(layout, node, rows, kept);

			/* With no edges, the slot is free at once. */
			if (kept == 0 && graph->model == NULL)
				node->state = FLASH_NODE_FREE;
			vacuum->stats->tuples_removed += count - kept;
		}
		vacuum->rows += flash_node_holds_row(node);
		vacuum->further_rows += node->further_rows;
		vacuum->dead_nodes += node->state == FLASH_NODE_DEAD || node->state == FLASH_NODE_TOMBSTONE;
		if (node->state == FLASH_NODE_FREE)
			room = FLASH_ROOM_SLOT;
	}
	flash_change_page(graph->index, buffer, flash_page_slot(BufferGetPage(buffer), layout, 0),
					  flash_page_slot(draft.data, layout, 0),
					  (size_t) layout->size * graph->slots_per_page);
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
			vacuum->unranked =
				flash_wider_content(vacuum->unranked, flash_content_of(&list->rows[i]));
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
		return graph->meta.dimensions > 0 ? vacuum_nodes(vacuum, buffer) : FLASH_ROOM_SLOT;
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
record_findings(const FlashVacuumState *vacuum)
{
	const FlashGeneration *before = &vacuum->graph.meta.current;
	FlashMetaEdit change = flash_meta_edit(vacuum->graph.index);
	FlashMeta *meta = change.meta;

	Assert(meta->current.number == before->number);
	meta->current.rows += vacuum->rows - before->rows;
	meta->current.further_rows += vacuum->further_rows - before->further_rows;
	meta->unranked_block = vacuum->unranked_block;
	meta->has_unranked = flash_wider_content(vacuum->unranked, meta->upkeep.added_unranked);
	meta->upkeep.dead_nodes = vacuum->dead_nodes;
	meta->upkeep.frozen_blocks = 0;
	if (vacuum->rows < before->rows)
		flash_scale_misfits(&meta->upkeep, (double) vacuum->rows / (double) before->rows);
	flash_meta_finish(change);
}

/* The free space map is not told of pages without room, as whoever follows a wrong hint corrects
 * it. */
static void
visit_page(FlashVacuumState *vacuum, BlockNumber block, bool may_be_stale)
{
	FlashGraph *graph = &vacuum->graph;
	Buffer buffer = flash_graph_pin(graph, block);
	double removed = vacuum->stats->tuples_removed;
	FlashEdit edit = {0};
	FlashRoom room;
	bool has_nodes;

	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	flash_report_fault(graph->index, block, flash_page_fault(BufferGetPage(buffer), block));
	has_nodes = flash_graph_owns(graph, BufferGetPage(buffer));
	room = vacuum_page(vacuum, buffer, &edit);
	if (edit.state != NULL)
		GenericXLogFinish(edit.state);
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);

	if (has_nodes && (vacuum->stats->tuples_removed > removed || may_be_stale))
		flash_directory_refresh(graph, flash_first_node(graph->index, block, graph->slots_per_page),
								(int) graph->slots_per_page);
	if (room != FLASH_ROOM_NONE)
		flash_record_room(graph->index, block, room);
	vacuum->stats->pages_free += room == FLASH_ROOM_PAGE;
}

/* Mark the ids for which the directory gives any row, and those with one row, which is not dead. */
static void
read_directory(FlashVacuumState *vacuum, FlashDirectory *directory, uint64_t *listed,
			   uint64_t *living)
{
	FlashDirectoryRun run = {0};
	const ItemPointerData *tids = (ItemPointerData *) run.entries;

	for (; flash_directory_next(directory, FLASH_FIELD_TID, &run); flash_poll())
		for (int i = 0; i < run.count; i++)
		{
			if (flash_entry_is_empty(&tids[i]))
				continue;
			flash_bit_set(listed, run.first + i);
			if (!flash_entry_is_several(&tids[i]) && !row_is_dead(vacuum, tids[i]))
				flash_bit_set(living, run.first + i);
		}
}

static uint32
count_bits(const uint64_t *bits, FlashNodeId first, uint32 count)
{
	uint32 set = 0;

	for (uint32 i = 0; i < count; i++)
		set += flash_bit_test(bits, first + i);
	return set;
}

/* A page need not be read if the directory gives one living row for each of its slots. */
static void
visit_doubtful_pages(FlashVacuumState *vacuum, FlashDirectory *directory)
{
	uint32 slots = vacuum->graph.slots_per_page;
	uint64_t *listed = flash_alloc_zero(flash_bitmap_bytes(directory->limit));
	uint64_t *living = flash_alloc_zero(flash_bitmap_bytes(directory->limit));

	read_directory(vacuum, directory, listed, living);
	for (BlockNumber block = FLASH_META_BLOCK + 1; block < directory->limit / slots; block++)
	{
		uint32 rows = count_bits(living, block * slots, slots);

		flash_poll();
		if (rows < slots)
			visit_page(vacuum, block, count_bits(listed, block * slots, slots) > rows);
		else
			vacuum->rows += rows;
	}
	flash_free(listed);
	flash_free(living);
}

/*
 * Under an earlier release, a crash could leave a dead row that the directory does not lead to.
 * None is left after a pass that corrects every entry.
 */
static void
visit_all_pages(FlashVacuumState *vacuum)
{
	FlashGraph *graph = &vacuum->graph;
	BlockNumber blocks = graph->blocks;
	FlashMetaEdit change;

	for (BlockNumber block = FLASH_META_BLOCK + 1; block < blocks; block++)
	{
		flash_poll();
		visit_page(vacuum, block, true);
	}
	if (!flash_has_directory(&graph->meta))
		return;
	change = flash_meta_edit(graph->index);
	change.meta->upkeep.listed_generation = graph->meta.current.number;
	flash_meta_finish(change);
}

/* An unranked row that is added after this says so in the metapage. Any other will be met. */
static void
watch_unranked(Relation index)
{
	FlashMetaEdit change;

	if (flash_meta_read(index).upkeep.added_unranked == FLASH_UNRANKED_NONE)
		return;
	change = flash_meta_edit(index);
	change.meta->upkeep.added_unranked = FLASH_UNRANKED_NONE;
	flash_meta_finish(change);
}

/* The callback of a concurrent build collects the TIDs, and must see each once. */
void
flash_vacuum_pages(FlashVacuumState *vacuum)
{
	Relation index = vacuum->info->index;
	FlashGraph *graph = &vacuum->graph;
	FlashDirectory directory;

	Assert(flash_holds_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock));
	watch_unranked(index);
	flash_graph_open(graph, index);
	vacuum->unranked_block = InvalidBlockNumber;
	vacuum->stats->num_index_tuples = 0;
	vacuum->stats->pages_free = 0;
	if (flash_directory_open(&directory, graph) && index->rd_index->indisvalid &&
		graph->meta.upkeep.listed_generation == graph->meta.current.number)
		visit_doubtful_pages(vacuum, &directory);
	else
		visit_all_pages(vacuum);
	flash_graph_unpin(graph);
	vacuum->stats->num_index_tuples += (double) (vacuum->rows + vacuum->further_rows);
	vacuum->stats->pages_deleted = vacuum->stats->pages_free;
	record_findings(vacuum);
}
