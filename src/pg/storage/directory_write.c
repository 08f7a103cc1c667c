#include "postgres.h"

#include "pg/storage/change.h"
#include "pg/storage/directory_write.h"

static FlashEdit
start_page(Relation index, Buffer buffer, uint32 generation, FlashDirectoryPlace place)
{
	FlashEdit edit = flash_edit_new(index, buffer, FLASH_PAGE_DIRECTORY, generation);

	flash_directory_page(edit.page)->place = place;
	return edit;
}

void
flash_directory_create(Relation index, FlashMeta *meta, uint32 current)
{
	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
		if (flash_field_width(meta, field) > 0)
		{
			FlashDirectoryPlace root = {field, FLASH_DIRECTORY_ROOT, 0};
			Buffer buffer = flash_take_free_page(index, current);

			meta->current.directory[field] = BufferGetBlockNumber(buffer);
			flash_edit_finish(start_page(index, buffer, meta->current.number, root), buffer);
		}
}

/*
 * Make a page, with `run` in it if that is given, and point its parent to it, all in one record.
 * Returns false if another process has just made it.
 */
static bool
add_page(FlashGraph *graph, BlockNumber parent_block, FlashDirectoryPlace place,
		 const FlashDirectoryRun *run)
{
	uint32 number = graph->meta.current.number;
	uint32 child = place.number % FLASH_DIRECTORY_FANOUT;
	Buffer buffer =
		flash_take_free_page(graph->index, graph->predecessor != 0 ? graph->predecessor : number);
	BlockNumber block = BufferGetBlockNumber(buffer);
	Buffer parent = flash_directory_lock(graph, parent_block, flash_directory_parent(place),
										 BUFFER_LOCK_EXCLUSIVE);
	FlashEdit edit;

	if (flash_directory_page(BufferGetPage(parent))->children[child] != 0)
	{
		UnlockReleaseBuffer(parent);
		UnlockReleaseBuffer(buffer);
		flash_record_room(graph->index, block, FLASH_ROOM_PAGE);
		return false;
	}
	edit = start_page(graph->index, buffer, number, place);
	if (run != NULL)
	{
		size_t width = flash_field_width(&graph->meta, place.field);

		memcpy(flash_directory_page(edit.page)->entries +
				   width * (run->first % flash_entries_per_leaf(&graph->meta, place.field)),
			   run->entries, width * run->count);
	}
	flash_directory_page(GenericXLogRegisterBuffer(edit.state, parent, 0))->children[child] = block;
	flash_edit_finish(edit, buffer);
	UnlockReleaseBuffer(parent);
	return true;
}

/* The block of a map, which is made if need be. */
static BlockNumber
provide_map(FlashGraph *graph, FlashDirectoryPlace map)
{
	BlockNumber block;

	if (map.number >= FLASH_DIRECTORY_FANOUT)
		ereport(
			ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("the directory of index \"%s\" is full", RelationGetRelationName(graph->index)),
			errhint("Partition the table."));
	while ((block = flash_directory_find(graph, map)) == 0)
		(void) add_page(graph, graph->meta.current.directory[map.field], map, NULL);
	return block;
}

/* Change part of an exclusively locked leaf, unless it is right already. */
static void
update_leaf(FlashGraph *graph, Buffer buffer, size_t offset, const void *entries, size_t size)
{
	Assert(offset + size <= FLASH_DIRECTORY_ROOM);
	flash_change_page(graph->index, buffer,
					  flash_directory_page(BufferGetPage(buffer))->entries + offset, entries, size);
}

/* Store a run that lies within one leaf, and empty it. */
static void
store_run(FlashGraph *graph, int field, FlashDirectoryRun *run)
{
	size_t width = flash_field_width(&graph->meta, field);
	uint32 per_leaf = flash_entries_per_leaf(&graph->meta, field);
	FlashDirectoryPlace leaf = {field, FLASH_DIRECTORY_LEAF, run->first / per_leaf};
	BlockNumber block;

	while ((block = flash_directory_find(graph, leaf)) == 0)
		if (add_page(graph, provide_map(graph, flash_directory_parent(leaf)), leaf, run))
			break;
	if (block != 0)
	{
		Buffer buffer = flash_directory_lock(graph, block, leaf, BUFFER_LOCK_EXCLUSIVE);

		update_leaf(graph, buffer, width * (run->first % per_leaf), run->entries,
					width * run->count);
		UnlockReleaseBuffer(buffer);
	}
	run->count = 0;
}

FlashDirectoryWriter
flash_directory_begin(FlashGraph *graph)
{
	FlashDirectoryWriter writer = {graph, palloc(sizeof(FlashDirectoryRun) * FLASH_MAX_FIELDS)};

	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
		writer.runs[field].count = 0;
	return writer;
}

void
flash_directory_put(FlashDirectoryWriter *writer, FlashNodeId id, const FlashNode *node)
{
	FlashGraph *graph = writer->graph;

	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
	{
		size_t width = flash_field_width(&graph->meta, field);
		FlashDirectoryRun *run = &writer->runs[field];

		if (width == 0)
			continue;
		if (run->count > 0 && (id != run->first + run->count ||
							   id % flash_entries_per_leaf(&graph->meta, field) == 0))
			store_run(graph, field, run);
		if (run->count == 0)
			run->first = id;
		flash_node_entry(&graph->meta, &graph->store.layout, node, field,
						 run->entries + width * run->count++);
	}
}

void
flash_directory_end(FlashDirectoryWriter *writer)
{
	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
		if (writer->runs[field].count > 0)
			store_run(writer->graph, field, &writer->runs[field]);
	pfree(writer->runs);
}

void
flash_directory_add(FlashGraph *graph, FlashNodeId id, const FlashNode *node)
{
	FlashDirectoryRun run;

	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
		if (flash_field_width(&graph->meta, field) > 0)
		{
			run.first = id;
			run.count = 1;
			flash_node_entry(&graph->meta, &graph->store.layout, node, field, run.entries);
			store_run(graph, field, &run);
		}
}

/* InvalidBuffer if there is no leaf yet. The node's insert then has its entry still to add. */
static Buffer
lock_tids(FlashGraph *graph, FlashNodeId id)
{
	FlashDirectoryPlace leaf = {FLASH_FIELD_TID, FLASH_DIRECTORY_LEAF, id / FLASH_TIDS_PER_LEAF};
	BlockNumber block = flash_directory_find(graph, leaf);

	return block != 0 ? flash_directory_lock(graph, block, leaf, BUFFER_LOCK_EXCLUSIVE)
					  : InvalidBuffer;
}

/*
 * The nodes are read under the leaf's lock, so that of two who refresh an entry, the later writes
 * the later state. This releases the leaf.
 */
static void
refresh_leaf(FlashGraph *graph, Buffer buffer, FlashNodeId first, int count)
{
	ItemPointerData tids[FLASH_TIDS_PER_LEAF];

	if (!BufferIsValid(buffer))
		return;
	for (int i = 0; i < count; i++)
	{
		flash_node_entry(&graph->meta, &graph->store.layout, flash_read(&graph->store, first + i),
						 FLASH_FIELD_TID, &tids[i]);
		flash_release(&graph->store);
	}
	update_leaf(graph, buffer, sizeof(tids[0]) * (first % FLASH_TIDS_PER_LEAF), tids,
				sizeof(tids[0]) * count);
	UnlockReleaseBuffer(buffer);
}

/* The leaf stays locked throughout, so that no refresh takes the mark away before the row is in. */
bool
flash_directory_share(FlashGraph *graph, FlashLinker *linker, FlashNodeId id,
					  const FlashPayload *payload)
{
	ItemPointerData mark = {.ip_posid = FLASH_SEVERAL_ROWS};
	Buffer buffer = lock_tids(graph, id);
	bool is_shared;

	if (!BufferIsValid(buffer))
		return false;
	update_leaf(graph, buffer, sizeof(mark) * (id % FLASH_TIDS_PER_LEAF), &mark, sizeof(mark));
	is_shared = flash_share_node(linker, id, payload);
	refresh_leaf(graph, buffer, id, 1);
	return is_shared;
}

void
flash_directory_refresh(FlashGraph *graph, FlashNodeId first, int count)
{
	while (count > 0 && flash_has_directory(&graph->meta))
	{
		int part = Min(count, (int) (FLASH_TIDS_PER_LEAF - first % FLASH_TIDS_PER_LEAF));

		refresh_leaf(graph, lock_tids(graph, first), first, part);
		first += part;
		count -= part;
	}
}
