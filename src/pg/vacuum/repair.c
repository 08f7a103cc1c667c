/*
 * A slot goes from live to dead to free, and docs/internals/concurrency.md argues why no edge to it
 * is left by then. A repair that stops half-way leaves dead nodes, which the next one takes for its
 * own.
 */
#include "postgres.h"

#include "storage/freespace.h"

#include "core/graph/reach.h"
#include "core/graph/repair.h"
#include "pg/insert/spec.h"
#include "pg/storage/codes.h"
#include "pg/storage/lock.h"
#include "pg/vacuum/graph_copy.h"
#include "pg/vacuum/mend.h"
#include "pg/vacuum/repair.h"

typedef struct Repair
{
	FlashGraphCopy copy;
	FlashLinker linker;
	FlashNodeId limit; /* of the nodes that were there at the start, and of the bitmaps */
	uint64_t *dead;
	uint64_t *heads;  /* members with twins, and tombstones */
	uint64_t *upper;  /* living nodes of the upper layers */
	uint64_t *strays; /* dead twins that have not been found in a chain */
	FlashNodeId stray_count;
} Repair;

/* Whoever starts to link a node after this sees every dead node as dead, and adds no edge to one.
 */
static FlashMeta
wait_for_writers(Relation index)
{
	flash_wait_out(index, FLASH_LOCK_BATCHES);
	return flash_meta_between_inserts(index);
}

static void
note_node(Repair *repair, FlashNodeId id, const FlashNode *node)
{
	if (node->state == FLASH_NODE_FREE)
		return;
	if (node->state == FLASH_NODE_DEAD && node->role == FLASH_NODE_TWIN)
	{
		flash_bit_set(repair->strays, id);
		repair->stray_count++;
	}
	if (node->state == FLASH_NODE_DEAD)
		flash_bit_set(repair->dead, id);
	else if (node->level > 0)
		flash_bit_set(repair->upper, id);
	else if (node->role == FLASH_NODE_MEMBER &&
			 (node->link != FLASH_NO_NODE || node->state == FLASH_NODE_TOMBSTONE))
		flash_bit_set(repair->heads, id);
}

static void
copy_graph(Repair *repair)
{
	FlashGraph *graph = &repair->copy.graph;
	uint32 per_page = graph->slots_per_page;
	PGAlignedBlock image;

	for (BlockNumber block = 0; block < repair->limit / per_page; block++)
	{
		Buffer buffer;

		flash_poll();
		buffer = flash_lock_page(graph->index, block, BUFFER_LOCK_SHARE, flash_throttle.ring);
		memcpy(image.data, BufferGetPage(buffer), BLCKSZ);
		UnlockReleaseBuffer(buffer);
		flash_copy_page(&repair->copy, block,
						flash_graph_owns(graph, image.data) ? image.data : NULL, true);
		for (uint32 slot = 0; slot < per_page && flash_graph_owns(graph, image.data); slot++)
			note_node(repair, block * per_page + slot,
					  flash_page_slot(image.data, &graph->store.layout, slot));
	}
}

/* An insert may have revived the tombstone, or given it another twin, since it was read. */
static bool
can_succeed(const FlashLayout *layout, const FlashNode *head, FlashNodeId twin_id,
			const FlashNode *twin)
{
	return head->state == FLASH_NODE_TOMBSTONE && head->link == twin_id &&
		   twin->state == FLASH_NODE_LIVE && twin->role == FLASH_NODE_TWIN &&
		   twin->further_rows <= flash_further_room(layout, FLASH_NODE_MEMBER) &&
		   flash_node_capacity(layout, twin) > 0;
}

/* Each gets an edge to the other, so that mending hands all the head's edges to the twin. */
static void
swap_roles(Repair *repair, FlashNodeId head_id, FlashNode *head, FlashNodeId twin_id,
		   FlashNode *twin)
{
	FlashGraph *graph = &repair->copy.graph;
	const uint8 *head_code = flash_node_code(&graph->store.layout, head);
	const uint8 *twin_code = flash_node_code(&graph->store.layout, twin);
	int lane = Min(head->count, graph->store.layout.capacity - 1);
	uint8 room[FLASH_MAX_CODE_BYTES];

	flash_set_edge(
		&graph->store, graph->computer.kernels, twin, 0,
		&(FlashCandidate){head_id, 0, true,
						  flash_make_lane(&graph->computer, twin_code, head_code, room)});
	twin->count = 1;
	twin->role = FLASH_NODE_MEMBER;
	flash_set_edge(
		&graph->store, graph->computer.kernels, head, lane,
		&(FlashCandidate){twin_id, 0, true,
						  flash_make_lane(&graph->computer, head_code, twin_code, room)});
	head->count = lane + 1;
	head->link = FLASH_NO_NODE;
	head->state = FLASH_NODE_DEAD;
}

/*
 * Make a tombstone's first twin a member in its place, in one record, or a crash could leave twins
 * with no head. Nobody else waits for one node page while holding another. Returns false if the
 * tombstone stays.
 */
static bool
promote_twin(Repair *repair, FlashNodeId head_id, FlashNodeId twin_id)
{
	FlashGraph *graph = &repair->copy.graph;
	uint32 per_page = graph->slots_per_page;
	BlockNumber blocks[] = {head_id / per_page, twin_id / per_page};
	int count = blocks[0] == blocks[1] ? 1 : 2;
	GenericXLogState *state = GenericXLogStart(graph->index);
	Buffer buffers[2];
	Page pages[2];
	PGAlignedBlock images[2];
	FlashNode *head;
	FlashNode *twin;
	bool succeeds;

	for (int i = 0; i < count; i++)
	{
		buffers[i] =
			flash_lock_page(graph->index, blocks[i], BUFFER_LOCK_EXCLUSIVE, flash_throttle.ring);
		pages[i] = GenericXLogRegisterBuffer(state, buffers[i], 0);
	}
	head = flash_graph_slot(graph, pages[0], blocks[0], head_id % per_page);
	twin = flash_graph_slot(graph, pages[count - 1], blocks[1], twin_id % per_page);
	if ((succeeds = can_succeed(&graph->store.layout, head, twin_id, twin)))
		swap_roles(repair, head_id, head, twin_id, twin);
	for (int i = 0; i < count; i++)
		memcpy(images[i].data, pages[i], BLCKSZ);
	if (succeeds)
		GenericXLogFinish(state);
	else
		GenericXLogAbort(state);
	for (int i = 0; i < count; i++)
		UnlockReleaseBuffer(buffers[i]);
	for (int i = 0; i < count && succeeds; i++)
		flash_copy_page(&repair->copy, blocks[i], images[i].data, true);
	return succeeds;
}

/* The chain is followed in the copy. Returns false if it has nothing to mend. */
static bool
has_dead_link(Repair *repair, FlashNodeId head)
{
	FlashNodeId id = head;
	bool has_dead = false;

	for (FlashNodeId steps = 0; id < repair->limit && steps < repair->limit; steps++)
	{
		const FlashNode *list = flash_copied_list(&repair->copy, id);

		has_dead |= list->state != FLASH_NODE_LIVE;
		if (list->state == FLASH_NODE_FREE)
			break;
		repair->stray_count -= flash_bit_test(repair->strays, id);
		repair->strays[id / 64] &= ~(UINT64CONST(1) << id % 64);
		id = list->link;
	}
	return has_dead || id != FLASH_NO_NODE;
}

static void
mend_twins(Repair *repair, FlashNodeId id)
{
	FlashStore *store = &repair->copy.graph.store;
	FlashNode head;

	if (flash_repair_twins(store, id))
	{
		flash_bit_set(repair->dead, id);
		return;
	}
	head = *flash_read(store, id);
	flash_release(store);
	if (head.state == FLASH_NODE_TOMBSTONE && head.link < repair->limit &&
		promote_twin(repair, id, head.link))
		flash_bit_set(repair->dead, id);
}

/*
 * The copy saves reading most chains. But one that a twin joined while the copy was being made may
 * seem to end there. So unless the copy accounts for every dead twin, all chains are read.
 */
static void
mend_chains(Repair *repair)
{
	for (FlashNodeId id = 0; id < repair->limit; id++)
		if (flash_bit_test(repair->heads, id) && has_dead_link(repair, id))
			mend_twins(repair, id);
	for (FlashNodeId id = 0; id < repair->limit && repair->stray_count > 0; id++)
		if (flash_bit_test(repair->heads, id) && !flash_bit_test(repair->dead, id))
			mend_twins(repair, id);
}

/*
 * The rows of a node come and go, so the nodes above it die with it and not with any of them. A
 * node may lie before the one below it, so each layer has a pass.
 */
static void
bury_upper_nodes(Repair *repair)
{
	FlashStore *store = &repair->copy.graph.store;

	for (int level = 1; level < FLASH_MAX_LEVELS; level++)
		for (FlashNodeId id = 0; id < repair->limit; id++)
		{
			const FlashNode *list;

			if (!flash_bit_test(repair->upper, id))
				continue;
			flash_poll();
			list = flash_copied_list(&repair->copy, id);
			if (list->level != level ||
				(list->link != FLASH_NO_NODE &&
				 !flash_bit_test_below(repair->dead, repair->limit, list->link)))
				continue;
			flash_node_bury(flash_write(store, id));
			flash_commit(store);
			flash_bit_set(repair->dead, id);
		}
}

/*
 * A node of a high layer may have been the only way down into its cluster. Its neighbours' own ways
 * down must then lead there. Layer 1 has too many nodes for this, and mostly several in a cluster.
 */
static void
bridge_below(Repair *repair, FlashNodeId id)
{
	const FlashNode *list = flash_copied_list(&repair->copy, id);
	FlashNodeId below = list->link;
	FlashNodeId starts[FLASH_MAX_NEIGHBOURS];
	int level = list->level;
	int edges = list->count;
	int count = 0;

	if (level < 2 || below >= repair->limit)
		return;
	memcpy(starts, flash_node_ids(&repair->copy.lists.layout, list), sizeof(FlashNodeId) * edges);
	for (int lane = 0; lane < edges; lane++)
		if (starts[lane] < repair->limit &&
			flash_node_takes_edges(list = flash_copied_list(&repair->copy, starts[lane]), level))
			starts[count++] = list->link;
	if (flash_node_routes(flash_copied_list(&repair->copy, below), level - 1))
		flash_bridge_to(&repair->linker, below, starts, count);
}

/* The lowest id is best: the graph is traced in id order, and must reread what lies before. */
static void
replace_dead_entries(Repair *repair)
{
	FlashStore *store = &repair->copy.graph.store;
	FlashNodeId limit = repair->copy.list_records.count;

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		FlashNodeId entry = store->methods->entry(store, level);
		FlashNodeId heir = 0;

		if (!flash_bit_test_below(repair->dead, repair->limit, entry))
			continue;
		while (heir < limit &&
			   !flash_node_takes_edges(flash_copied_list(&repair->copy, heir), level))
			heir++;
		store->methods->swap_entry(store, level, entry, heir < limit ? heir : FLASH_NO_NODE);
	}
}

static void
free_dead_slots(Repair *repair)
{
	FlashGraph *graph = &repair->copy.graph;
	FlashMetaEdit change;

	for (FlashNodeId id = 0; id < repair->limit; id++)
	{
		BlockNumber block = id / graph->slots_per_page;
		FlashNodeId first = block * graph->slots_per_page;
		Page page;

		if (!flash_bit_test(repair->dead, id))
			continue;
		flash_poll();
		page = flash_graph_write_page(graph, block);
		for (uint32 slot = 0; slot < graph->slots_per_page; slot++)
			if (flash_bit_test(repair->dead, first + slot))
			{
				FlashNode *node = flash_page_slot(page, &graph->store.layout, slot);

				Assert(node->state == FLASH_NODE_DEAD);
				node->state = FLASH_NODE_FREE;
			}
		flash_commit(&graph->store);
		flash_record_room(graph->index, block, FLASH_ROOM_SLOT);
		id = first + graph->slots_per_page - 1;
	}
	change = flash_meta_edit(graph->index);
	change.meta->upkeep.dead_nodes = 0;
	flash_meta_finish(change);
	FreeSpaceMapVacuum(graph->index);
}

static void
begin_repair(Repair *repair, Relation index)
{
	FlashGraph *graph = &repair->copy.graph;
	FlashOptions options = flash_index_options(index);

	flash_graph_copy_open(&repair->copy, index);
	repair->limit = graph->store.methods->limit(&graph->store);
	repair->dead = flash_alloc_zero(flash_bitmap_bytes(repair->limit));
	repair->heads = flash_alloc_zero(flash_bitmap_bytes(repair->limit));
	repair->strays = flash_alloc_zero(flash_bitmap_bytes(repair->limit));
	repair->upper = flash_alloc_zero(flash_bitmap_bytes(repair->limit));
	flash_cache_codes(graph, 0, 0);
	flash_linker_init(&repair->linker, &graph->store, &graph->computer,
					  flash_rule_for(&options, &graph->meta.current, graph->model));
	repair->linker.gone = repair->dead;
	repair->linker.gone_limit = repair->limit;
}

/* The first wait lets a node that died while it was being linked come to rest. */
void
flash_repair_graph(Relation index, size_t memory)
{
	FlashMeta meta = wait_for_writers(index);
	Repair repair = {0};
	FlashGraph *graph = &repair.copy.graph;

	Assert(flash_holds_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock));
	if (!flash_is_trained(&meta.current))
		return;
	begin_repair(&repair, index);
	copy_graph(&repair);
	mend_chains(&repair);
	bury_upper_nodes(&repair);

	graph->meta = wait_for_writers(index);
	graph->blocks = RelationGetNumberOfBlocks(index);
	flash_graph_copy_flush(&repair.copy);
	flash_mend_graph(&repair.copy, &repair.linker, memory);
	for (FlashNodeId id = 0; id < repair.limit; id++)
		if (flash_bit_test(repair.upper, id) && flash_bit_test(repair.dead, id))
			bridge_below(&repair, id);
	replace_dead_entries(&repair);
	(void) flash_attach_unreachable_in(&repair.copy.lists, &repair.linker);
	free_dead_slots(&repair);
	flash_graph_copy_close(&repair.copy);
}
