#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "pg/build/writer.h"
#include "pg/storage/directory_write.h"
#include "pg/storage/model_pages.h"
#include "pg/storage/reserve.h"

/* As many as one WAL record holds. */
#define PAGES_PER_CLAIM XLR_MAX_BLOCK_ID

/* Slots. With fewer, more leaves are logged in two parts; with more, work is shared less evenly. */
#define DIRECTORY_CLAIM 32768

/* The generation that CREATE INDEX makes; the first is the untrained one. */
#define BUILT_GENERATION 2

BlockNumber
flash_node_pages(const FlashBuild *build)
{
	return FLASH_DIVIDE_UP((uint64) build->slots, flash_slots_per_page(&build->page_layout));
}

static FlashNodeId
placed_id(const FlashPlacement *placement, uint32 slots_per_page, FlashNodeId id)
{
	if (id == FLASH_NO_NODE)
		return id;
	if (placement->blocks == NULL)
		return id + placement->first * slots_per_page;
	return placement->blocks[id / slots_per_page] * slots_per_page + id % slots_per_page;
}

void
flash_copy_node_page(FlashBuild *build, const FlashPlacement *placement, BlockNumber number,
					 Page page)
{
	const FlashLayout *layout = &build->page_layout;
	uint32 slots_per_page = flash_slots_per_page(layout);
	FlashNodeId first = number * slots_per_page;

	for (uint32 slot = 0; slot < Min(slots_per_page, build->slots - first); slot++)
	{
		FlashNode *node = flash_page_slot(page, layout, slot);
		FlashNodeId *ids = flash_node_ids(layout, node);

		flash_node_copy(layout, node, &build->layout, flash_read(build->store, first + slot));
		flash_release(build->store);
		node->link = placed_id(placement, slots_per_page, node->link);
		for (int lane = 0; lane < node->count; lane++)
			ids[lane] = placed_id(placement, slots_per_page, ids[lane]);
	}
}

void
flash_copy_entries(FlashBuild *build, const FlashPlacement *placement, FlashGeneration *generation)
{
	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
		generation->entries[level] = placed_id(placement, flash_slots_per_page(&build->page_layout),
											   build->store->methods->entry(build->store, level));
}

/* Enter some of the workspace's slots in the directory of `graph`. */
static void
write_directory(FlashBuild *build, const FlashPlacement *placement, FlashGraph *graph,
				FlashSteps slots)
{
	FlashDirectoryWriter writer = flash_directory_begin(graph);
	FlashNode *node = palloc(build->page_layout.size);

	for (FlashNodeId slot = slots.first; slot < slots.end; slot++)
	{
		const FlashNode *held;

		flash_poll();
		held = flash_read(build->store, build->layers.starts[0] + slot);
		memcpy(node, held, build->layout.ids_offset);
		memcpy(flash_node_keys(&build->page_layout, node), flash_node_keys(&build->layout, held),
			   flash_key_bytes(&build->layout));
		flash_release(build->store);
		flash_directory_put(&writer, placed_id(placement, graph->slots_per_page, slot), node);
	}
	flash_directory_end(&writer);
	pfree(node);
}

void
flash_copy_directory(FlashBuild *build, const FlashPlacement *placement,
					 FlashGeneration *generation, uint32 current)
{
	FlashMeta meta = build->shared->spec.meta;
	FlashGraph graph;

	meta.current = *generation;
	flash_directory_create(build->index, &meta, current);
	flash_graph_init(&graph, build->index, &meta, NULL);
	graph.predecessor = current;
	write_directory(build, placement, &graph, (FlashSteps){0, build->slots});
	*generation = meta.current;
}

static void
append_directory(FlashBuild *build)
{
	FlashPlacement placement = {.first = build->shared->first_block};
	FlashGraph graph;
	FlashMeta meta;
	FlashSteps steps;

	flash_barrier(&build->participant);
	meta = flash_meta_read(build->index);
	flash_graph_init(&graph, build->index, &meta, NULL);
	while (flash_claim_steps(&build->participant, build->slots, DIRECTORY_CLAIM, &steps))
		write_directory(build, &placement, &graph, steps);
}

/*
 * Left to itself, a build writes WAL only when the buffers are full, and so everyone stands still
 * during each sync. Waking the WAL writer keeps the disk busy while the buffers fill.
 */
static void
log_range(Relation index, BlockNumber first, BlockNumber end)
{
	log_newpage_range(index, MAIN_FORKNUM, first, end, true);
	XLogSetAsyncXactLSN(XactLastRecEnd);
}

/*
 * Fill the reserved blocks, sharing the work. With an arena to copy from the pages are final, and
 * are logged while they are still in shared buffers.
 */
void
flash_fill_node_pages(FlashBuild *build, bool final)
{
	Relation index = build->index;
	FlashPlacement placement = {.first = build->shared->first_block};
	FlashSteps steps;

	while (flash_claim_steps(&build->participant, flash_node_pages(build), PAGES_PER_CLAIM, &steps))
	{
		for (BlockNumber number = steps.first; number < steps.end; number++)
		{
			Buffer buffer = ReadBufferExtended(index, MAIN_FORKNUM, placement.first + number,
											   RBM_ZERO_AND_LOCK, NULL);
			Page page = BufferGetPage(buffer);

			flash_page_init(page, FLASH_PAGE_NODES, BUILT_GENERATION);
			if (final)
				flash_copy_node_page(build, &placement, number, page);
			MarkBufferDirty(buffer);
			UnlockReleaseBuffer(buffer);
		}
		if (final && RelationNeedsWAL(index))
			log_range(index, placement.first + steps.first, placement.first + steps.end);
		flash_report_progress(&build->participant, final ? steps.end - steps.first : 0);
	}
}

static void
log_pages(FlashBuild *build)
{
	BlockNumber first = build->shared->first_block;
	FlashSteps steps;

	while (RelationNeedsWAL(build->index) &&
		   flash_claim_steps(&build->participant, flash_node_pages(build), PAGES_PER_CLAIM, &steps))
	{
		log_range(build->index, first + steps.first, first + steps.end);
		flash_report_progress(&build->participant, steps.end - steps.first);
	}
}

/* Nobody else uses the index yet, so it can name its new generation before that is complete. */
void
flash_start_generation(FlashBuild *build)
{
	FlashMeta meta = build->shared->spec.meta;
	FlashMetaEdit change;

	meta.current = flash_build_generation(build, BUILT_GENERATION);
	flash_model_write(build->index, &build->model, &meta.current, BUILT_GENERATION - 1);
	flash_directory_create(build->index, &meta, BUILT_GENERATION - 1);
	change = flash_meta_edit(build->index);
	change.meta->dimensions = build->space.dimensions;
	change.meta->last_generation = BUILT_GENERATION;
	change.meta->current = meta.current;
	flash_meta_finish(change);

	build->shared->first_block = RelationGetNumberOfBlocks(build->index);
	(void) flash_first_node(build->index,
							(uint64) build->shared->first_block + flash_node_pages(build),
							flash_slots_per_page(&build->page_layout));
	flash_reserve_blocks(build->index, flash_node_pages(build));
}

void
flash_publish_graph(FlashBuild *build)
{
	FlashBuildShared *shared = build->shared;

	flash_enter_phase(&build->participant, FLASH_PHASE_WRITE, flash_node_pages(build));
	if (shared->in_pages)
		log_pages(build);
	else
		flash_fill_node_pages(build, true);
	append_directory(build);
	if (flash_is_leader(&build->participant))
	{
		FlashMetaEdit change = flash_meta_edit(build->index);

		if (!shared->in_pages)
			flash_copy_entries(build, &(FlashPlacement){.first = shared->first_block},
							   &change.meta->current);
		change.meta->current.trained_log_spacing = change.meta->current.recent_log_spacing =
			flash_build_generation(build, BUILT_GENERATION).trained_log_spacing;
		change.meta->current.ef_search = shared->calibration.ef_search;
		change.meta->current.tuned_recall = (float4) shared->calibration.recall;
		flash_meta_finish(change);
	}
}
