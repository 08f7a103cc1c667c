#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "miscadmin.h"

#include "core/base/arithmetic.h"
#include "pg/build/writer.h"
#include "pg/storage/graph.h"
#include "pg/storage/model_pages.h"
#include "pg/storage/reserve.h"

/* As many as one WAL record holds. */
#define BATCH_PAGES XLR_MAX_BLOCK_ID

/* With fewer, more leaves of the directory are logged in parts; with more, work is less even. */
#define PAGES_PER_CLAIM (8 * BATCH_PAGES)

/* Ids are block numbers, so every page is taken before any is written. */
static void
take_free_pages(FlashWriter *writer, Relation index, const FlashMeta *meta, uint32 current)
{
	writer->blocks = palloc(sizeof(BlockNumber) * writer->pages);
	for (BlockNumber page = 0; page < writer->pages; page++)
	{
		Buffer buffer = flash_take_free_page(index, current);

		writer->blocks[page] = BufferGetBlockNumber(buffer);
		(void) flash_first_node(index, writer->blocks[page], writer->graph.slots_per_page);
		flash_edit_finish(flash_edit_new(index, buffer, FLASH_PAGE_NODES, meta->current.number),
						  buffer);
	}
}

static void
reserve_pages(FlashWriter *writer, FlashBuild *build)
{
	Relation index = build->index;
	FlashMeta *meta = &writer->graph.meta;
	uint32 current = writer->graph.predecessor;

	flash_model_write(index, &build->model, &meta->current, current);
	if (build->participant.role == FLASH_ROLE_UNSEEN)
		take_free_pages(writer, index, meta, current);
	flash_directory_create(index, meta, current);
	if (writer->blocks != NULL)
		return;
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
		.batch = palloc((size_t) BATCH_PAGES * BLCKSZ),
	};
	flash_graph_init(&writer->graph, build->index, meta, &build->model);
	writer->graph.predecessor = build->spec->meta.current.number;
	writer->pages = FLASH_DIVIDE_UP(slots, writer->graph.slots_per_page);
	if (flash_is_leader(&build->participant))
		reserve_pages(writer, build);
	flash_broadcast(&build->participant, &writer->first, sizeof(writer->first));
	flash_broadcast(&build->participant, &writer->graph.meta, sizeof(FlashMeta));
}

static BlockNumber
placed_block(const FlashWriter *writer, BlockNumber number)
{
	return writer->blocks != NULL ? writer->blocks[number] : writer->first + number;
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

/*
 * Left to itself, a build writes WAL only when the buffers are full, and so everyone stands still
 * during each sync. Waking the WAL writer keeps the disk busy while the buffers fill.
 */
static void
write_batch(FlashWriter *writer)
{
	Relation index = writer->graph.index;

	for (uint32 i = 0; i * writer->graph.slots_per_page < (uint32) writer->filled; i++)
	{
		Buffer buffer;

		flash_poll();
		buffer = ReadBufferExtended(index, MAIN_FORKNUM, placed_block(writer, writer->number++),
									RBM_ZERO_AND_LOCK, flash_throttle.ring);
		START_CRIT_SECTION();
		memcpy(BufferGetPage(buffer), writer->batch + (size_t) i * BLCKSZ, BLCKSZ);
		MarkBufferDirty(buffer);
		if (RelationNeedsWAL(index))
			log_newpage_buffer(buffer, true);
		END_CRIT_SECTION();
		UnlockReleaseBuffer(buffer);
	}
	XLogSetAsyncXactLSN(XactLastRecEnd);
	writer->filled = 0;
}

/* Room for the next slot's node. */
static FlashNode *
next_node(FlashWriter *writer)
{
	uint32 per_page = writer->graph.slots_per_page;
	Page page = writer->batch + (size_t) (writer->filled / per_page) * BLCKSZ;

	if (writer->filled % per_page == 0)
		flash_page_init(page, FLASH_PAGE_NODES, writer->graph.meta.current.number);
	return flash_page_slot(page, &writer->graph.store.layout, writer->filled % per_page);
}

/* Take the node that next_node() gave. Its ids are slots, counted from `base`. */
static void
put_node(FlashWriter *writer, FlashNode *node, FlashNodeId base)
{
	FlashNodeId *ids = flash_node_ids(&writer->graph.store.layout, node);
	uint32 per_page = writer->graph.slots_per_page;

	if (node->link != FLASH_NO_NODE && (base == 0 || node->state != FLASH_NODE_FREE))
		node->link = flash_placed_id(writer, node->link - base);
	for (int lane = 0; lane < node->count; lane++)
		ids[lane] = flash_placed_id(writer, ids[lane] - base);
	flash_directory_put(&writer->directory,
						flash_placed_id(writer, writer->number * per_page + writer->filled), node);
	if (++writer->filled == (int) (BATCH_PAGES * per_page))
		write_batch(writer);
}

void
flash_write_store(FlashWriter *writer, FlashParticipant *participant, FlashStore *store,
				  FlashNodeId base)
{
	uint32 per_page = writer->graph.slots_per_page;
	FlashSteps slots;

	flash_enter_phase(participant, FLASH_PHASE_WRITE, writer->slots);
	writer->directory = flash_directory_begin(&writer->graph);
	while (
		flash_claim_steps(participant, writer->slots, (uint64) PAGES_PER_CLAIM * per_page, &slots))
	{
		writer->number = slots.first / per_page;
		for (FlashNodeId slot = slots.first; slot < slots.end; slot++)
		{
			FlashNode *node = next_node(writer);

			flash_node_copy(&writer->graph.store.layout, node, &store->layout,
							flash_read(store, base + slot));
			flash_release(store);
			put_node(writer, node, base);
		}
		write_batch(writer);
		flash_report_progress(participant, slots.end - slots.first);
	}
	flash_directory_end(&writer->directory);
	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		FlashNodeId entry = store->methods->entry(store, level);

		writer->graph.meta.current.entries[level] =
			entry == FLASH_NO_NODE ? entry : flash_placed_id(writer, entry - base);
	}
	flash_barrier(participant);
}
