#include "postgres.h"

#include "access/xlogrecord.h"

#include "core/base/arithmetic.h"
#include "pg/build/writer.h"
#include "pg/storage/model_pages.h"
#include "pg/storage/reserve.h"

/* As many as one WAL record holds. Batches end at multiples of this, which the kernel favours. */
#define BATCH_PAGES XLR_MAX_BLOCK_ID

/* A file takes one write at a time. Rather than wait for another's, a writer fills up to so many.
 */
#define HELD_PAGES (4 * BATCH_PAGES)

/*
 * Ids are block numbers, so every page is chosen before any is written. A page stays free until
 * then, but the free space map no longer offers it.
 */
static void
take_free_pages(FlashWriter *writer, Relation index, uint32 current)
{
	writer->blocks = flash_alloc(sizeof(BlockNumber) * writer->pages);
	for (BlockNumber page = 0; page < writer->pages; page++)
	{
		Buffer buffer = flash_take_free_page(index, current);

		writer->blocks[page] = BufferGetBlockNumber(buffer);
		UnlockReleaseBuffer(buffer);
		(void) flash_first_node(index, writer->blocks[page], writer->graph.slots_per_page);
	}
}

static void
reserve_pages(FlashWriter *writer, FlashBuild *build)
{
	Relation index = build->index;
	FlashMeta *meta = &writer->graph.meta;
	uint32 current = writer->graph.predecessor;

	flash_model_write(index, &build->model, &meta->current, current);
	flash_directory_create(index, meta, current);
	if (build->participant.role == FLASH_ROLE_UNSEEN)
	{
		take_free_pages(writer, index, current);
		return;
	}
	writer->first = RelationGetNumberOfBlocks(index);
	(void) flash_first_node(index, (uint64) writer->first + writer->pages,
							writer->graph.slots_per_page);
	flash_reserve_blocks(index, writer->pages);
}

void
flash_writer_open(FlashWriter *writer, FlashBuild *build, const FlashMeta *meta, uint64 slots)
{
	*writer = (FlashWriter){
		.slots = flash_first_node(build->index, slots, 1),
		.batch = (char *) TYPEALIGN(BLCKSZ, palloc((size_t) (HELD_PAGES + 1) * BLCKSZ)),
		.writing = &build->participant.shared->writing,
	};
	flash_graph_init(&writer->graph, build->index, meta, &build->model);
	writer->graph.predecessor = build->spec->meta.current.number;
	writer->pages = FLASH_DIVIDE_UP(slots, writer->graph.slots_per_page);
	if (flash_is_leader(&build->participant))
		reserve_pages(writer, build);
	flash_broadcast(&build->participant, &writer->first, sizeof(writer->first));
	flash_broadcast(&build->participant, &writer->graph.meta, sizeof(FlashMeta));
}

FlashNodeId
flash_placed_id(const FlashWriter *writer, FlashNodeId slot)
{
	uint32 per_page = writer->graph.slots_per_page;

	if (slot == FLASH_NO_NODE)
		return slot;
	if (writer->blocks == NULL)
		return writer->first * per_page + slot;
	return writer->blocks[slot / per_page] * per_page + slot % per_page;
}

static void
write_through_buffers(FlashWriter *writer, int count)
{
	Relation index = writer->graph.index;

	for (int i = 0; i < count; i++)
	{
		Buffer buffer;
		FlashEdit edit;

		flash_poll();
		buffer = flash_lock_page(index, writer->blocks[writer->number + i], BUFFER_LOCK_EXCLUSIVE,
								 flash_throttle.ring);
		if (!flash_page_is_free(BufferGetPage(buffer), writer->graph.predecessor))
			ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
					errmsg("another process has taken a page that was chosen for it"));
		edit = flash_edit_new(index, buffer, FLASH_PAGE_NODES, writer->graph.meta.current.number);
		memcpy(flash_page_contents(edit.page),
			   flash_page_contents(writer->batch + (size_t) i * BLCKSZ), FLASH_PAGE_ROOM);
		flash_edit_finish(edit, buffer);
	}
}

static void
write_reserved(FlashWriter *writer, int count)
{
	pg_atomic_fetch_add_u32(writer->writing, 1);
	for (int done = 0, some; done < count; done += some)
	{
		BlockNumber block = writer->first + writer->number + done;

		some = Min(count - done, (int) (BATCH_PAGES - block % BATCH_PAGES));
		flash_write_reserved(writer->graph.index, block, writer->batch + (size_t) done * BLCKSZ,
							 some);
	}
	pg_atomic_fetch_sub_u32(writer->writing, 1);
}

static void
write_batch(FlashWriter *writer)
{
	int count = (int) FLASH_DIVIDE_UP(writer->filled, writer->graph.slots_per_page);

	if (writer->blocks != NULL)
		write_through_buffers(writer, count);
	else
		write_reserved(writer, count);
	writer->number += count;
	writer->filled = 0;
}

void
flash_writer_begin(FlashWriter *writer, FlashNodeId first)
{
	Assert(first % writer->graph.slots_per_page == 0);
	writer->number = first / writer->graph.slots_per_page;
	writer->directory = flash_directory_begin(&writer->graph);
}

FlashNode *
flash_writer_next(FlashWriter *writer)
{
	uint32 per_page = writer->graph.slots_per_page;
	Page page = writer->batch + (size_t) (writer->filled / per_page) * BLCKSZ;

	if (writer->filled % per_page == 0)
		flash_page_init(page, FLASH_PAGE_NODES, writer->graph.meta.current.number);
	return flash_page_slot(page, &writer->graph.store.layout, writer->filled % per_page);
}

void
flash_writer_put(FlashWriter *writer, FlashNode *node)
{
	const FlashLayout *layout = &writer->graph.store.layout;
	FlashNodeId *ids = flash_node_ids(layout, node);
	uint32 per_page = writer->graph.slots_per_page;

	if (node->state != FLASH_NODE_FREE)
		node->link = flash_placed_id(writer, node->link);
	for (int lane = 0; lane < node->count; lane++)
		ids[lane] = flash_placed_id(writer, ids[lane]);
	flash_directory_put(&writer->directory,
						flash_placed_id(writer, writer->number * per_page + writer->filled), node);
	if (++writer->filled % per_page == 0 &&
		(writer->first + writer->number + writer->filled / per_page) % BATCH_PAGES == 0 &&
		(pg_atomic_read_u32(writer->writing) == 0 ||
		 writer->filled / per_page > HELD_PAGES - BATCH_PAGES))
		write_batch(writer);
}

void
flash_writer_end(FlashWriter *writer)
{
	write_batch(writer);
	flash_directory_end(&writer->directory);
}
