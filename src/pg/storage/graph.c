#include "postgres.h"

#include "miscadmin.h"
#include "storage/freespace.h"
#include "storage/smgr.h"

#include "pg/base/settings.h"
#include "pg/storage/change.h"
#include "pg/storage/codes.h"
#include "pg/storage/graph.h"
#include "pg/storage/model_pages.h"

/* A process holds one node or page for writing at a time. */
static PGAlignedBlock draft_room;

/* Pin `block` unless it is pinned already, in place of the least recently used. */
inline Buffer
flash_graph_pin(FlashGraph *graph, BlockNumber block)
{
	FlashPin *pins = graph->pins;
	FlashPin pin;
	int i = 0;

	while (i < FLASH_BEAM - 1 && pins[i].block != block)
		i++;

	/* A ring loses any buffer that is still pinned when its turn comes. */
	if (unlikely(flash_throttle.ring != NULL) && pins[i].block != block)
		flash_graph_unpin(graph);
	pin = pins[i];
	if (pin.block != block)
		pin = (FlashPin){flash_pin_page(graph->index, block, pin.buffer), block};
	for (; i > 0; i--)
		pins[i] = pins[i - 1];
	pins[0] = pin;
	return pin.buffer;
}

void
flash_graph_unpin(FlashGraph *graph)
{
	for (int i = 0; i < FLASH_BEAM; i++)
	{
		if (BufferIsValid(graph->pins[i].buffer))
			ReleaseBuffer(graph->pins[i].buffer);
		graph->pins[i] = (FlashPin){InvalidBuffer, InvalidBlockNumber};
	}
}

FlashNode *
flash_graph_slot(const FlashGraph *graph, Page page, BlockNumber block, uint32 slot)
{
	FlashNode *node = flash_page_slot(page, &graph->store.layout, slot);

	flash_report_fault(graph->index, block, flash_node_fault(node, &graph->store.layout));
	return node;
}

/* Lock the page of a node. Returns NULL, with nothing locked, if it is not this graph's. */
static inline FlashNode *
lock_node(FlashGraph *graph, FlashNodeId id, int mode)
{
	BlockNumber block = id / graph->slots_per_page;
	uint32 slot = id % graph->slots_per_page;
	Buffer buffer;
	Page page;

	if (!flash_graph_has_block(graph, block))
		return NULL;
	buffer = flash_graph_pin(graph, block);
	page = BufferGetPage(buffer);
	LockBuffer(buffer, mode);
	flash_report_fault(graph->index, block, flash_page_fault(page, block));
	if (unlikely(!flash_graph_owns(graph, page)))
	{
		LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
		return NULL;
	}
	graph->held = buffer;
	return flash_graph_slot(graph, page, block, slot);
}

static void
report_missing_node(FlashGraph *graph, FlashNodeId id)
{
	flash_report_fault(graph->index, id / graph->slots_per_page,
					   "An edge leads to a page that holds no nodes");
}

/* The first of the nodes is read at once anyway. */
static inline void
read_ahead(FlashGraph *graph, const FlashNodeId *ids, int count)
{
	if (count < 2 || !flash_should_read_ahead(&graph->misses))
		return;
	for (int i = 1; i < count; i++)
		if (ids[i] / graph->slots_per_page < graph->blocks)
			flash_read_ahead(graph->index, ids[i] / graph->slots_per_page);
}

static const FlashNode *
graph_peek(FlashStore *store, FlashNodeId id)
{
	return lock_node((FlashGraph *) store, id, BUFFER_LOCK_SHARE);
}

static const FlashNode *
graph_read(FlashStore *store, FlashNodeId id)
{
	FlashGraph *graph = (FlashGraph *) store;
	const FlashNode *node = lock_node(graph, id, BUFFER_LOCK_SHARE);

	if (unlikely(node == NULL) && !flash_graph_is_superseded(graph))
		report_missing_node(graph, id);
	return node;
}

static FlashNode *
graph_write(FlashStore *store, FlashNodeId id)
{
	FlashGraph *graph = (FlashGraph *) store;
	FlashNode *node = lock_node(graph, id, BUFFER_LOCK_EXCLUSIVE);

	if (unlikely(node == NULL))
		report_missing_node(graph, id);
	Assert(node != NULL);
	graph->draft = (FlashDraft){node, draft_room.data, store->layout.size};
	return memcpy(draft_room.data, node, store->layout.size);
}

Page
flash_graph_write_page(FlashGraph *graph, BlockNumber block)
{
	const FlashLayout *layout = &graph->store.layout;
	FlashNode *first = lock_node(graph, block * graph->slots_per_page, BUFFER_LOCK_EXCLUSIVE);

	if (first == NULL)
		return NULL;
	graph->draft = (FlashDraft){first, flash_page_slot(draft_room.data, layout, 0),
								(size_t) layout->size * graph->slots_per_page};
	return memcpy(draft_room.data, BufferGetPage(graph->held), BLCKSZ);
}

static void
graph_release(FlashStore *store, bool changed)
{
	FlashGraph *graph = (FlashGraph *) store;
	FlashDraft *draft = &graph->draft;

	if (changed)
		flash_change_page(graph->index, graph->held, draft->place, draft->bytes, draft->size);
	LockBuffer(graph->held, BUFFER_LOCK_UNLOCK);
}

/* A pin is enough for this: nothing is read, only brought into the CPU's cache. */
static void
graph_prefetch(FlashStore *store, const FlashNodeId *ids, int count, int bytes)
{
	FlashGraph *graph = (FlashGraph *) store;
	const FlashNode *nodes[FLASH_BEAM];
	Page pages[FLASH_BEAM];
	int found = 0;

	/* With a ring only one page stays pinned, so each would be read twice. */
	if (unlikely(flash_throttle.ring != NULL))
		return;
	read_ahead(graph, ids, count);
	for (int i = 1; i < count; i++)
		flash_expect_page(graph->index, ids[i] / graph->slots_per_page);
	for (int i = 0; i < count; i++)
	{
		BlockNumber block = ids[i] / graph->slots_per_page;

		if (block >= graph->blocks)
			continue;
		pages[found] = BufferGetPage(flash_graph_pin(graph, block));
		nodes[found] =
			flash_page_slot(pages[found], &store->layout, ids[i] % graph->slots_per_page);
		found++;
	}
	for (int i = 0; i < found; i++)
	{
		__builtin_prefetch(pages[i]);
		__builtin_prefetch(flash_page_trailer(pages[i]));
	}
	flash_prefetch_nodes(nodes, found, bytes);
}

/* GCC drops the call of a function that only prefetches. */
static pg_attribute_always_inline void
prefetch_sketch(const FlashGraph *graph, Page page, FlashNodeId id)
{
	const FlashLayout *layout = &graph->store.layout;
	const FlashNode *node = flash_page_slot(page, layout, id % graph->slots_per_page);

	__builtin_prefetch(page);
	__builtin_prefetch(flash_page_trailer(page));
	__builtin_prefetch(node);
	flash_prefetch_bytes(flash_node_sketch(layout, node),
						 (int) flash_sketch_size(layout->sketch) + 63);
}

/* This pins nothing, and helps only if the page is recent. */
static void
graph_expect(FlashStore *store, FlashNodeId id)
{
	const FlashGraph *graph = (FlashGraph *) store;
	Page page = flash_expect_page(graph->index, id / graph->slots_per_page);

	if (page != NULL)
		prefetch_sketch(graph, page, id);
}

void
flash_graph_prefetch_sketch(FlashGraph *graph, FlashNodeId id)
{
	BlockNumber block = id / graph->slots_per_page;

	if (block < graph->blocks)
		prefetch_sketch(graph, BufferGetPage(flash_graph_pin(graph, block)), id);
}

static FlashNodeId
graph_limit(FlashStore *store)
{
	const FlashGraph *graph = (FlashGraph *) store;

	return (FlashNodeId) Min((uint64) graph->blocks * graph->slots_per_page, FLASH_NO_NODE);
}

static FlashNodeId
graph_entry(FlashStore *store, int level)
{
	return ((FlashGraph *) store)->meta.current.entries[level];
}

/* A generation that is still being made is not in the metapage yet. */
static bool
graph_swap_entry(FlashStore *store, int level, FlashNodeId expected, FlashNodeId id)
{
	FlashGraph *graph = (FlashGraph *) store;
	bool is_current = graph->predecessor == 0;
	FlashMetaEdit change =
		is_current ? flash_meta_edit(graph->index) : (FlashMetaEdit){.meta = &graph->meta};
	bool swapped = change.meta->current.entries[level] == expected;

	if (swapped)
		change.meta->current.entries[level] = id;
	if (is_current)
		graph->meta = flash_meta_finish(change);
	return swapped;
}

static const FlashStoreMethods graph_methods = {
	.read = graph_read,
	.peek = graph_peek,
	.write = graph_write,
	.release = graph_release,
	.gather = flash_gather_codes,
	.prefetch = graph_prefetch,
	.expect = graph_expect,
	.limit = graph_limit,
	.entry = graph_entry,
	.swap_entry = graph_swap_entry,
};

void
flash_graph_init(FlashGraph *graph, Relation index, const FlashMeta *meta, const FlashModel *model)
{
	*graph = (FlashGraph){
		.store = {.methods = &graph_methods, .layout = flash_meta_layout(meta)},
		.index = index,
		.meta = *meta,
		.model = model,
		.blocks = RelationGetNumberOfBlocks(index),
		.target_block = InvalidBlockNumber,
		.misses = flash_no_misses(),
	};
	graph->slots_per_page = flash_slots_per_page(&graph->store.layout);
	if (model != NULL)
		graph->computer = flash_distance_computer(model, flash_chosen_kernels());
	if (model != NULL && graph->store.layout.compact)
		graph->gathered = palloc0((size_t) graph->store.layout.code_bytes *
								  FLASH_ROUND_UP(graph->store.layout.capacity, FLASH_GROUP_LANES));
	flash_graph_unpin(graph);
}

void
flash_graph_open(FlashGraph *graph, Relation index)
{
	const FlashModel *model = NULL;
	FlashMeta meta;

	/* A model is not to be had if its generation has just been superseded. */
	do
		meta = flash_meta_read(index);
	while (flash_is_trained(&meta.current) && (model = flash_model_get(index, &meta)) == NULL);
	flash_graph_init(graph, index, &meta, model);
}

FlashNodeId
flash_first_node(Relation index, uint64 block, uint32 slots_per_page)
{
	if ((block + 1) * slots_per_page >= FLASH_NO_NODE)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("index \"%s\" cannot hold more than %u nodes",
					   RelationGetRelationName(index), FLASH_NO_NODE),
				errhint("Partition the table."));
	return (FlashNodeId) (block * slots_per_page);
}

/* Put `node` in a locked page that is `fresh` or has a free slot, and release the page. */
static FlashNodeId
add_to_page(FlashGraph *graph, Buffer buffer, bool fresh, const FlashNode *node)
{
	Relation index = graph->index;
	BlockNumber block = BufferGetBlockNumber(buffer);
	FlashNodeId first = flash_first_node(index, block, graph->slots_per_page);
	Page page = BufferGetPage(buffer);
	uint32 slot = fresh || flash_graph_owns(graph, page) ? 0 : graph->slots_per_page;
	const FlashLayout *layout = &graph->store.layout;

	while (!fresh && slot < graph->slots_per_page &&
		   flash_graph_slot(graph, page, block, slot)->state != FLASH_NODE_FREE)
		slot++;
	if (slot == graph->slots_per_page)
	{
		UnlockReleaseBuffer(buffer);
		return FLASH_NO_NODE;
	}
	if (fresh)
	{
		FlashEdit edit =
			flash_edit_new(index, buffer, FLASH_PAGE_NODES, graph->meta.current.number);

		memcpy(flash_page_slot(edit.page, layout, slot), node, layout->size);
		GenericXLogFinish(edit.state);
	}
	else
		flash_change_page(index, buffer, flash_page_slot(page, layout, slot), node, layout->size);
	UnlockReleaseBuffer(buffer);
	graph->target_block = block;

	/* Let others find the rest of a new page, in case this backend inserts no more. */
	if (fresh && graph->predecessor == 0)
	{
		flash_record_room(index, block, FLASH_ROOM_SLOT);
		FreeSpaceMapVacuumRange(index, block, block + 1);
	}
	return first + slot;
}

static FlashNodeId
add_to_used_page(FlashGraph *graph, BlockNumber block, const FlashNode *node)
{
	if (block == InvalidBlockNumber)
		return FLASH_NO_NODE;
	return add_to_page(graph, flash_lock_page(graph->index, block, BUFFER_LOCK_EXCLUSIVE, NULL),
					   false, node);
}

/* A training reads each block once, so meanwhile rows go to the end of the file. */
static FlashNodeId
append_node(FlashGraph *graph, const FlashNode *node)
{
	BlockNumber last = RelationGetNumberOfBlocks(graph->index) - 1;
	FlashNodeId id = last >= graph->meta.upkeep.frozen_blocks ? add_to_used_page(graph, last, node)
															  : FLASH_NO_NODE;

	if (id != FLASH_NO_NODE)
		return id;
	return add_to_page(graph, flash_take_new_page(graph->index, graph->meta.current.number), true,
					   node);
}

static FlashNodeId
add_anywhere(FlashGraph *graph, const FlashNode *node)
{
	Relation index = graph->index;
	uint32 current = graph->meta.current.number;
	FlashNodeId id = add_to_used_page(graph, RelationGetTargetBlock(index), node);

	while (id == FLASH_NO_NODE)
	{
		BlockNumber block = flash_find_room(index, FLASH_ROOM_SLOT);
		Buffer buffer;

		CHECK_FOR_INTERRUPTS();
		buffer = block == InvalidBlockNumber
					 ? flash_take_new_page(index, current)
					 : flash_lock_page(index, block, BUFFER_LOCK_EXCLUSIVE, NULL);
		id = add_to_page(graph, buffer, flash_page_is_free(BufferGetPage(buffer), current), node);
		if (id == FLASH_NO_NODE)
			flash_record_room(index, block, FLASH_ROOM_NONE);
	}
	RelationSetTargetBlock(index, graph->target_block);
	return id;
}

/* The map's spare slots are the current generation's, so its successor takes only whole pages. */
FlashNodeId
flash_graph_add(FlashGraph *graph, const FlashNode *node)
{
	FlashNodeId id;

	if (graph->predecessor == 0)
		return graph->meta.upkeep.frozen_blocks > 0 ? append_node(graph, node)
													: add_anywhere(graph, node);
	if ((id = add_to_used_page(graph, graph->target_block, node)) != FLASH_NO_NODE)
		return id;
	return add_to_page(graph, flash_take_free_page(graph->index, graph->predecessor), true, node);
}
