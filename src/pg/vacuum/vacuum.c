/*
 * A slot goes from live to dead to free, and docs/internals/concurrency.md argues why no edge to it is left
 * by then. A VACUUM that stops half-way leaves dead nodes, which the next one takes for its own.
 */
#include "postgres.h"

#include "storage/freespace.h"
#include "utils/memutils.h"

#include "core/base/arithmetic.h"
#include "core/graph/reach.h"
#include "core/graph/repair.h"
#include "pg/insert/spec.h"
#include "pg/retrain/schedule.h"
#include "pg/storage/lock.h"
#include "pg/vacuum/dimensions.h"
#include "pg/vacuum/pages.h"
#include "pg/vacuum/vacuum.h"

/*
 * A new edge can displace the only one to another node. Where more than one node in this many was
 * searched for anew, the graph is therefore traced again. With a larger figure, small VACUUMs would
 * read the index several times; with a smaller one, more nodes could stay cut off until the next.
 */
#define RETRACE_ONE_IN 1000

/* One pass over the nodes, which replaces their lost edges and traces which can be reached. */
typedef struct Repair
{
	FlashLinker *linker;
	uint32 slots_per_page;
	FlashReach reach;
	FlashNodeId entries[FLASH_MAX_LEVELS]; /* as they were after the wait for inserts */
	FlashNodeId heirs[FLASH_MAX_LEVELS];   /* each layer's first member */
	uint64 searches;
} Repair;

static void
unlink_dead_twins(FlashVacuumState *vacuum)
{
	for (FlashNodeId id = 0; id < vacuum->limit; id++)
		if (flash_bit_test(vacuum->heads, id))
		{
			flash_poll();
			if (flash_repair_twins(&vacuum->graph.store, id))
				flash_bit_set(vacuum->dead, id);
		}
}

/* The rows of a node come and go, so the nodes above it die with it and not with any of them. */
static void
bury_upper_nodes(FlashVacuumState *vacuum, const FlashLinker *linker)
{
	for (FlashNodeId id = 0; id < vacuum->limit; id++)
		if (flash_bit_test(vacuum->upper, id))
		{
			flash_poll();
			if (!flash_stands_on_gone_node(linker, id))
				continue;
			flash_node_bury(flash_write(linker->store, id));
			flash_commit(linker->store);
			flash_bit_set(vacuum->dead, id);
		}
}

/*
 * Hand a dead entry's role to a living neighbour, if it has one, and return the layer's entry. The
 * lowest id is best: the repair traces in id order, and must reread what lies before its start.
 */
static FlashNodeId
pass_on_entry(const FlashVacuumState *vacuum, FlashStore *store, int level)
{
	FlashNodeId entry = store->methods->entry(store, level);
	FlashNodeId neighbours[FLASH_MAX_LANES];
	FlashNodeId heir = FLASH_NO_NODE;
	const FlashNode *node;
	int count;

	if (!flash_bit_test_below(vacuum->dead, vacuum->limit, entry) ||
		(node = flash_read(store, entry)) == NULL)
		return entry;
	count = node->count;
	memcpy(neighbours, flash_node_ids(&store->layout, node), count * sizeof(FlashNodeId));
	flash_release(store);

	for (int lane = 0; lane < count; lane++)
		if (neighbours[lane] < heir && (node = flash_peek(store, neighbours[lane])) != NULL)
		{
			if (flash_node_takes_edges(node, level))
				heir = neighbours[lane];
			flash_release(store);
		}
	if (heir != FLASH_NO_NODE)
		store->methods->swap_entry(store, level, entry, heir);
	return store->methods->entry(store, level);
}

static void
repair_slot(Repair *repair, FlashNodeId id)
{
	FlashStore *store = repair->linker->store;
	const FlashNode *node = flash_peek(store, id);

	if (node != NULL && flash_node_takes_edges(node, node->level))
	{
		if (repair->heirs[node->level] == FLASH_NO_NODE)
			repair->heirs[node->level] = id;
		if (flash_count_lost_edges(repair->linker, node) > 0)
		{
			flash_release(store);
			repair->searches += flash_repair_edges(repair->linker, id);
			node = flash_read(store, id);
		}
	}
	flash_reach_show(&repair->reach, id, node);
	if (node != NULL)
		flash_release(store);
}

static void
repair_page(void *state, BlockNumber block)
{
	Repair *repair = state;

	for (uint32 slot = 0; slot < repair->slots_per_page; slot++)
		repair_slot(repair, block * repair->slots_per_page + slot);
}

/* These had no living neighbour, or were found dead on the way. Returns true if there were any. */
static bool
replace_dead_entries(const FlashVacuumState *vacuum, const Repair *repair)
{
	FlashStore *store = repair->linker->store;
	bool any = false;

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		FlashNodeId entry = repair->entries[level];

		if (!flash_bit_test_below(vacuum->dead, vacuum->limit, entry))
			continue;
		store->methods->swap_entry(store, level, entry, repair->heirs[level]);
		any = true;
	}
	return any;
}

/*
 * Take the nodes that are known to be dead out of the graph, so that their slots can be freed.
 * Returns false if others turned up. The caller holds the maintenance lock and no page's.
 */
static bool
repair_graph(FlashVacuumState *vacuum, FlashLinker *linker)
{
	FlashStore *store = linker->store;
	Repair repair = {.linker = linker, .slots_per_page = vacuum->graph.slots_per_page};
	uint64 discoveries = vacuum->discoveries;
	uint64 allowed;

	unlink_dead_twins(vacuum);
	bury_upper_nodes(vacuum, linker);

	/* An insert that starts after this sees every dead node as dead, and adds no edge to one. */
	vacuum->graph.meta = flash_meta_between_inserts(vacuum->graph.index);
	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		repair.entries[level] = pass_on_entry(vacuum, store, level);
		repair.heirs[level] = FLASH_NO_NODE;
	}

	/* A swap rereads the metapage, whose count of rows may then include some on newer pages. */
	vacuum->graph.blocks = RelationGetNumberOfBlocks(vacuum->graph.index);
	flash_reach_begin(&repair.reach, store);
	flash_vacuum_all_pages(vacuum, repair_page, &repair);

	allowed = vacuum->rows / RETRACE_ONE_IN;
	if (replace_dead_entries(vacuum, &repair) || repair.searches > allowed ||
		repair.searches + flash_reach_attach(&repair.reach, linker) > allowed)
		flash_attach_unreachable(linker);
	flash_reach_free(&repair.reach);
	return vacuum->discoveries == discoveries;
}

static void
free_dead_slots(FlashVacuumState *vacuum)
{
	FlashGraph *graph = &vacuum->graph;

	for (FlashNodeId id = 0; id < vacuum->limit; id++)
	{
		BlockNumber block = id / graph->slots_per_page;
		FlashNodeId first = block * graph->slots_per_page;
		Buffer buffer;
		FlashEdit edit;

		if (!flash_bit_test(vacuum->dead, id))
			continue;
		flash_poll();
		buffer =
			flash_lock_page(graph->index, block, BUFFER_LOCK_EXCLUSIVE, vacuum->info->strategy);
		edit = flash_edit(graph->index, buffer);
		for (uint32 slot = 0; slot < graph->slots_per_page; slot++)
			if (flash_bit_test(vacuum->dead, first + slot))
			{
				FlashNode *node = flash_page_slot(edit.page, &graph->store.layout, slot);

				Assert(node->state == FLASH_NODE_DEAD);
				node->state = FLASH_NODE_FREE;
			}
		flash_edit_finish(edit, buffer);
		flash_record_room(graph->index, block, FLASH_ROOM_SLOT);
		id = first + graph->slots_per_page - 1;
	}
}

static void
remove_dead_nodes(FlashVacuumState *vacuum)
{
	FlashGraph *graph = &vacuum->graph;
	FlashOptions options = flash_index_options(graph->index);
	FlashLinker linker;

	flash_linker_init(&linker, &graph->store, &graph->computer,
					  flash_rule_for(&options, &graph->meta.current, graph->model));
	linker.gone = vacuum->dead;
	linker.gone_limit = vacuum->limit;

	/* Once every page has been visited, nothing more can turn up. */
	if (!repair_graph(vacuum, &linker))
		(void) repair_graph(vacuum, &linker);
	flash_graph_unpin(graph);
	free_dead_slots(vacuum);
}

static void
run_as_vacuum(const IndexVacuumInfo *info, FlashWork work, void *state)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw vacuum", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	flash_run_throttled((FlashThrottle){.cost_delay = true, .ring = info->strategy}, work, state);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/*
 * Without a callback the pass only takes stock. So it does for a concurrent build, whose callback
 * collects the TIDs of an index that is not yet valid.
 *
 * If the directory leads to dead rows, the repair is the only visit to most pages. A dead twin's
 * head can be found only by a visit to all of them, though.
 */
static void
make_pass(void *state)
{
	FlashVacuumState *vacuum = state;
	Relation index = vacuum->info->index;

	flash_lock_for_vacuum(index);
	flash_vacuum_begin(vacuum);
	if (vacuum->is_dead != NULL && index->rd_index->indisvalid)
		flash_vacuum_doubtful_pages(vacuum);
	if (!vacuum->any_dead || vacuum->any_dead_twin)
		flash_vacuum_all_pages(vacuum, NULL, NULL);
	if (vacuum->is_dead != NULL && vacuum->any_dead && vacuum->graph.model != NULL)
		remove_dead_nodes(vacuum);
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	FreeSpaceMapVacuum(index);
}

IndexBulkDeleteResult *
flash_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
				  IndexBulkDeleteCallback callback, void *callback_state)
{
	FlashVacuumState vacuum = {
		.info = info,
		.stats = stats ? stats : palloc0(sizeof(IndexBulkDeleteResult)),
		.is_dead = callback,
		.callback_state = callback_state,
	};

	run_as_vacuum(info, make_pass, &vacuum);
	return vacuum.stats;
}

static void
free_dimensions(void *info)
{
	flash_free_dimensions(info);
}

IndexBulkDeleteResult *
flash_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	if (info->analyze_only)
		return stats;
	if (stats == NULL)
		stats = flash_bulk_delete(info, NULL, NULL, NULL);
	run_as_vacuum(info, free_dimensions, info);
	flash_train_after_vacuum(info);
	stats->num_pages = RelationGetNumberOfBlocks(info->index);
	return stats;
}
