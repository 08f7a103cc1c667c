#include "postgres.h"

#include "core/graph/reach.h"
#include "pg/build/edge_lists.h"

/* Lists read at a time by the trace, whose later passes need only one here and there. */
#define TRACED_RUN 128

static const FlashNode *
lists_read(FlashStore *store, FlashNodeId slot)
{
	FlashEdgeLists *lists = (FlashEdgeLists *) store;

	return flash_read_slot(&lists->buffer, slot, lists->slots);
}

static void
lists_release(FlashStore *store, bool changed)
{
}

static void
lists_prefetch(FlashStore *store, const FlashNodeId *slots, int count, int bytes)
{
}

static FlashNodeId
lists_limit(FlashStore *store)
{
	return ((FlashEdgeLists *) store)->slots;
}

static FlashNodeId
lists_entry(FlashStore *store, int level)
{
	return ((FlashEdgeLists *) store)->entries[level];
}

FlashEdgeLists
flash_edge_lists_create(FlashParticipant *participant, int capacity, FlashNodeId slots)
{
	static const FlashStoreMethods methods = {.read = lists_read,
											  .release = lists_release,
											  .prefetch = lists_prefetch,
											  .limit = lists_limit,
											  .entry = lists_entry};
	FlashEdgeLists lists = {
		.store = {&methods, flash_layout((FlashNodeFormat){.capacity = capacity}), false},
		.slots = slots};
	size_t size = lists.store.layout.block_offset;

	lists.file = flash_temp_files_create(participant, 1, (uint64) size * slots);
	lists.buffer = flash_slot_buffer(lists.file, size, FLASH_TEMP_WRITE_SIZE);
	return lists;
}

void
flash_edge_lists_put(FlashEdgeLists *lists, const FlashLayout *layout, const FlashNode *node,
					 FlashNodeId slot)
{
	FlashNode *list = flash_write_slot(&lists->buffer, slot);

	memcpy(list, node, lists->store.layout.ids_offset);
	memcpy(flash_node_ids(&lists->store.layout, list), flash_node_ids(layout, node),
		   sizeof(FlashNodeId) * layout->capacity);
}

/* Whatever an attached node leads to needs no edge of its own. */
void
flash_attach_cut_off(FlashEdgeLists *lists, FlashWriter *writer, FlashLinkRule rule)
{
	FlashGraph *graph = &writer->graph;
	uint64 attached = 0;
	FlashLinker linker;
	FlashReach reach;

	lists->buffer.room = Min(lists->buffer.room, TRACED_RUN);
	flash_linker_init(&linker, &graph->store, &graph->computer, rule);
	flash_reach_init(&reach, &lists->store);
	for (FlashNodeId slot = 0; slot < lists->slots; slot++)
		if (!flash_bit_test(reach.reached, slot) &&
			((const FlashNode *) flash_read_slot(&lists->buffer, slot, slot + 1))->role ==
				FLASH_NODE_MEMBER &&
			flash_attach(&linker, flash_placed_id(writer, slot)))
		{
			flash_reach_add(&reach, slot);
			attached++;
		}
	flash_reach_free(&reach);
	flash_linker_free(&linker);
	elog(DEBUG1, "flash_hnsw: attached " UINT64_FORMAT " nodes that were cut off", attached);
}
