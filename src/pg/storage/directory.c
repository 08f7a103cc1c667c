#include "postgres.h"

#include "miscadmin.h"

#include "core/base/arithmetic.h"
#include "pg/storage/directory.h"

Buffer
flash_directory_lock(FlashGraph *graph, BlockNumber block, FlashDirectoryPlace place, int mode)
{
	if (flash_graph_has_block(graph, block))
	{
		Buffer buffer = flash_lock_page(graph->index, block, mode, NULL);

		if (flash_page_is_at(BufferGetPage(buffer), graph->meta.current.number, place))
			return buffer;
		UnlockReleaseBuffer(buffer);
	}
	if (!flash_graph_is_superseded(graph))
		flash_report_fault(graph->index, block, "A page of the directory is missing");
	return InvalidBuffer;
}

/* Copy part of a page's contents, or zeros if there is no such page. */
static void
copy_from_page(FlashGraph *graph, BlockNumber block, FlashDirectoryPlace place, size_t offset,
			   size_t size, void *copy)
{
	Buffer buffer =
		block != 0 ? flash_directory_lock(graph, block, place, BUFFER_LOCK_SHARE) : InvalidBuffer;

	Assert(offset + size <= FLASH_DIRECTORY_ROOM);
	if (!BufferIsValid(buffer))
	{
		memset(copy, 0, size);
		return;
	}
	memcpy(copy, flash_directory_page(BufferGetPage(buffer))->entries + offset, size);
	UnlockReleaseBuffer(buffer);
}

BlockNumber
flash_directory_find(FlashGraph *graph, FlashDirectoryPlace place)
{
	FlashDirectoryPlace parent;
	BlockNumber block;

	if (place.height == FLASH_DIRECTORY_ROOT)
		return place.number == 0 ? graph->meta.current.directory[place.field] : 0;
	parent = flash_directory_parent(place);
	copy_from_page(graph, flash_directory_find(graph, parent), parent,
				   sizeof(block) * (place.number % FLASH_DIRECTORY_FANOUT), sizeof(block), &block);
	return block;
}

bool
flash_directory_open(FlashDirectory *directory, FlashGraph *graph)
{
	*directory = (FlashDirectory){
		.graph = graph,
		.context = CurrentMemoryContext,
		.limit = graph->store.methods->limit(&graph->store),
	};
	return flash_has_directory(&graph->meta);
}

/* A leaf that is added after its map was copied has only rows too new for this reader. */
static BlockNumber
find_leaf(FlashDirectory *directory, FlashDirectoryPlace leaf, uint32 per_leaf)
{
	uint32 leaves = FLASH_DIVIDE_UP((uint64) directory->limit, per_leaf);
	FlashDirectoryPlace map = flash_directory_parent(leaf);
	BlockNumber **copy;

	if (leaf.number >= leaves)
		return 0;
	if (directory->maps[leaf.field] == NULL)
		directory->maps[leaf.field] = MemoryContextAllocZero(
			directory->context, sizeof(*copy) * FLASH_DIVIDE_UP(leaves, FLASH_DIRECTORY_FANOUT));
	copy = &directory->maps[leaf.field][map.number];
	if (*copy == NULL)
	{
		size_t size = sizeof(BlockNumber) * Min(leaves, FLASH_DIRECTORY_FANOUT);

		*copy = MemoryContextAlloc(directory->context, size);
		copy_from_page(directory->graph, flash_directory_find(directory->graph, map), map, 0, size,
					   *copy);
	}
	return (*copy)[leaf.number % FLASH_DIRECTORY_FANOUT];
}

void
flash_directory_lookup(FlashDirectory *directory, int field, const FlashNodeId *ids, int count,
					   void *entries)
{
	size_t width = flash_field_width(&directory->graph->meta, field);
	uint32 per_leaf = flash_entries_per_leaf(&directory->graph->meta, field);
	bool done[FLASH_MAX_LANES] = {0};

	Assert(count <= FLASH_MAX_LANES);
	memset(entries, 0, width * count);
	for (int i = 0; i < count; i++)
	{
		FlashDirectoryPlace leaf;
		BlockNumber block;
		Buffer buffer;
		const uint8 *stored;

		if (done[i])
			continue;
		leaf = (FlashDirectoryPlace){field, FLASH_DIRECTORY_LEAF, ids[i] / per_leaf};
		if ((block = find_leaf(directory, leaf, per_leaf)) == 0)
			continue;
		buffer = flash_directory_lock(directory->graph, block, leaf, BUFFER_LOCK_SHARE);
		if (!BufferIsValid(buffer))
			return;
		stored = flash_directory_page(BufferGetPage(buffer))->entries;
		for (int j = i; j < count; j++)
		{
			uint32 position = ids[j] - leaf.number * per_leaf;

			if (position >= per_leaf)
				continue;
			memcpy((uint8 *) entries + width * j, stored + width * position, width);
			done[j] = true;
		}
		UnlockReleaseBuffer(buffer);
	}
}

Buffer
flash_directory_lock_leaf(FlashDirectory *directory, int field, uint32 number)
{
	FlashDirectoryPlace leaf = {field, FLASH_DIRECTORY_LEAF, number};
	BlockNumber block;

	CHECK_FOR_INTERRUPTS();
	block = find_leaf(directory, leaf, flash_entries_per_leaf(&directory->graph->meta, field));
	return block != 0 ? flash_directory_lock(directory->graph, block, leaf, BUFFER_LOCK_SHARE)
					  : InvalidBuffer;
}

/* Copy a leaf, or zeros if it has been reused. Returns false if there is none. */
static bool
copy_leaf(FlashDirectory *directory, int field, uint32 number, FlashDirectoryRun *run)
{
	size_t width = flash_field_width(&directory->graph->meta, field);
	uint32 per_leaf = flash_entries_per_leaf(&directory->graph->meta, field);
	FlashDirectoryPlace leaf = {field, FLASH_DIRECTORY_LEAF, number};
	BlockNumber block;

	CHECK_FOR_INTERRUPTS();
	if ((block = find_leaf(directory, leaf, per_leaf)) == 0)
		return false;
	run->first = number * per_leaf;
	run->count = (int) Min(per_leaf, directory->limit - run->first);
	copy_from_page(directory->graph, block, leaf, 0, width * run->count, run->entries);
	return true;
}

bool
flash_directory_next(FlashDirectory *directory, int field, FlashDirectoryRun *run)
{
	uint32 per_leaf = flash_entries_per_leaf(&directory->graph->meta, field);

	for (uint64 first = (uint64) run->first + run->count; first < directory->limit;
		 first += per_leaf)
		if (copy_leaf(directory, field, first / per_leaf, run))
			return true;
	return false;
}
