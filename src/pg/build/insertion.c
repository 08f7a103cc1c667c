#include "postgres.h"

#include "core/graph/reach.h"
#include "pg/build/insertion.h"
#include "pg/build/workspace.h"

/* A long claim keeps a participant within one neighbourhood, and so within its CPU's cache. */
#define MAX_CLAIM 4096
#define MIN_CLAIM 16
#define CLAIMS_PER_PARTICIPANT 16
#define PROGRESS_STEPS 256

/* With fewer, more leaves of the directory are logged in parts; with more, work is less even. */
#define PAGES_PER_CLAIM 256

static uint64
claim_size(FlashBuild *build, uint64 steps)
{
	uint64 size = steps / flash_participant_count(&build->participant) / CLAIMS_PER_PARTICIPANT;

	return Min(Max(size, MIN_CLAIM), MAX_CLAIM);
}

static void
count_step(FlashBuild *build, uint64 step)
{
	if (step % PROGRESS_STEPS == PROGRESS_STEPS - 1)
		flash_report_progress(&build->participant, PROGRESS_STEPS);
}

/* Linking finds the twins anew, and makes the nodes of the upper layers in slots that are free. */
static void
load_nodes(FlashBuild *build, const FlashOrderedNodes *ordered, FlashStore *store)
{
	FlashSlotBuffer reader =
		flash_slot_buffer(ordered->nodes, build->bare.size, FLASH_TEMP_WRITE_SIZE);
	FlashSteps slots;

	while (flash_claim_steps(&build->participant, store->methods->limit(store), MAX_CLAIM, &slots))
		for (FlashNodeId slot = slots.first; slot < slots.end; slot++)
		{
			const FlashNode *bare = flash_read_slot(&reader, slot, slots.end);
			FlashNode *node = flash_write(store, slot);

			if (slot < ordered->layers.rows)
			{
				flash_node_copy(&store->layout, node, &build->bare, bare);
				node->role = FLASH_NODE_UNLINKED;
				node->link = FLASH_NO_NODE;
			}
			else
				memset(node, 0, store->layout.size);
			flash_commit(store);
		}
	flash_barrier(&build->participant);
}

static void
link_waves(FlashBuild *build, const FlashLayers *layers, FlashLinker *linker)
{
	for (int wave = layers->levels - 1; wave >= 0; wave--)
	{
		uint64 total = flash_wave_steps(layers, wave);
		FlashSteps steps;

		while (flash_claim_steps(&build->participant, total, claim_size(build, total), &steps))
			for (uint64 step = steps.first; step < steps.end; step++)
			{
				flash_wave_step(layers, linker, wave, step);
				count_step(build, step);
			}
		flash_barrier(&build->participant);
	}
}

static void
for_each_member(FlashBuild *build, const FlashLayers *layers, FlashLinker *linker,
				void (*action)(FlashLinker *, FlashNodeId))
{
	FlashSteps steps;

	while (flash_claim_steps(&build->participant, layers->rows, claim_size(build, layers->rows),
							 &steps))
		for (uint64 step = steps.first; step < steps.end; step++)
		{
			FlashNodeId id = layers->starts[0] + step;
			bool is_member = flash_node_takes_edges(flash_read(linker->store, id), 0);

			flash_release(linker->store);
			if (is_member)
				action(linker, id);
			count_step(build, step);
		}
	flash_barrier(&build->participant);
}

static void
relink_from_entry(FlashLinker *linker, FlashNodeId id)
{
	flash_relink(linker, id, FLASH_FROM_ENTRY);
}

/*
 * NSG (Fu et al., 2019) and tau-MG (Peng et al., 2023), with the HNSW as their first graph: choose
 * each node's edges from a search that starts at the navigating node, then add the reverse edges.
 * The first graph is refined in place, so this needs no more memory.
 */
static void
refine(FlashBuild *build, const FlashLayers *layers, FlashLinker *linker)
{
	flash_enter_phase(&build->participant, FLASH_PHASE_REFINE, (uint64) 2 * layers->rows);
	if (flash_is_leader(&build->participant))
		flash_bulk_flatten(layers, linker->store, &build->model, &build->computer);
	flash_barrier(&build->participant);
	for_each_member(build, layers, linker, relink_from_entry);
	for_each_member(build, layers, linker, flash_link_back);
}

static void
write_arena(FlashParticipant *participant, FlashStore *store, FlashWriter *writer)
{
	FlashGraph *graph = &writer->graph;
	FlashSteps slots;

	flash_enter_phase(participant, FLASH_PHASE_WRITE, writer->slots);
	while (flash_claim_steps(participant, writer->slots,
							 (uint64) PAGES_PER_CLAIM * graph->slots_per_page, &slots))
	{
		flash_writer_begin(writer, slots.first);
		for (FlashNodeId slot = slots.first; slot < slots.end; slot++)
		{
			FlashNode *node = flash_writer_next(writer);

			flash_node_copy(&graph->store.layout, node, &store->layout, flash_read(store, slot));
			flash_release(store);
			flash_writer_put(writer, node);
		}
		flash_writer_end(writer);
		flash_report_progress(participant, slots.end - slots.first);
	}
	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
		graph->meta.current.entries[level] =
			flash_placed_id(writer, store->methods->entry(store, level));
}

void
flash_build_by_insertion(FlashBuild *build, const FlashOrderedNodes *ordered, FlashWriter *writer)
{
	const FlashOptions *options = &build->spec->options;
	FlashWorkspace workspace;
	FlashStore *store = &workspace.arena.store;
	FlashLinker linker;

	flash_enter_phase(&build->participant, FLASH_PHASE_LINK, writer->slots);
	flash_temp_files_close(&build->participant, ordered->outlines, 1);
	flash_workspace_open(&workspace, build, writer->slots);
	load_nodes(build, ordered, store);
	flash_linker_init(&linker, store, &build->computer,
					  flash_hnsw_rule(build->layout.capacity, options->ef_construction));
	link_waves(build, &ordered->layers, &linker);
	if (options->graph != FLASH_GRAPH_HNSW)
	{
		flash_linker_free(&linker);
		flash_linker_init(&linker, store, &build->computer,
						  flash_rule_for(options, &writer->graph.meta.current, &build->model));
		refine(build, &ordered->layers, &linker);
	}
	if (flash_is_leader(&build->participant))
		flash_attach_unreachable(&linker);
	flash_linker_free(&linker);
	write_arena(&build->participant, store, writer);
	flash_workspace_close(&workspace, &build->participant);
	flash_enter_phase(&build->participant, FLASH_PHASE_TUNE, 0);
}
