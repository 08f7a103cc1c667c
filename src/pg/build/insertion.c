#include "postgres.h"

#include "core/graph/reach.h"
#include "pg/build/insertion.h"
#include "pg/build/placing.h"
#include "pg/build/workspace.h"

/* A long claim keeps a participant within one neighbourhood, and so within its CPU's cache. */
#define MAX_CLAIM 4096
#define MIN_CLAIM 16
#define CLAIMS_PER_PARTICIPANT 16
#define PROGRESS_STEPS 256

/* With more, one participant is left to finish a round alone. */
#define QUERIES_PER_CLAIM 8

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

static void
link_waves(FlashBuild *build, FlashLinker *linker)
{
	const FlashLayers *layers = &build->layers;

	flash_enter_phase(&build->participant, FLASH_PHASE_LINK, flash_layer_slots(layers->rows));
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
		flash_workspace_barrier(build);
	}
}

static void
for_each_member(FlashBuild *build, FlashLinker *linker, void (*action)(FlashLinker *, FlashNodeId))
{
	const FlashLayers *layers = &build->layers;
	FlashSteps steps;

	while (flash_claim_steps(&build->participant, layers->rows, claim_size(build, layers->rows),
							 &steps))
		for (uint64 step = steps.first; step < steps.end; step++)
		{
			FlashNodeId id = layers->starts[0] + step;
			bool is_member = flash_node_takes_edges(flash_read(build->store, id), 0);

			flash_release(build->store);
			if (is_member)
				action(linker, id);
			count_step(build, step);
		}
	flash_workspace_barrier(build);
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
refine(FlashBuild *build, FlashLinker *linker)
{
	flash_enter_phase(&build->participant, FLASH_PHASE_REFINE, (uint64) 2 * build->layers.rows);
	if (flash_is_leader(&build->participant))
		flash_bulk_flatten(&build->layers, build->store, &build->model, &build->computer);
	flash_workspace_barrier(build);
	for_each_member(build, linker, relink_from_entry);
	for_each_member(build, linker, flash_link_back);
}

static void
tune(FlashBuild *build)
{
	FlashBuildShared *shared = build->shared;
	int all_queries = build->queries.count;

	flash_enter_phase(&build->participant, FLASH_PHASE_TUNE, 0);
	while (!shared->calibration.done)
	{
		FlashSearchOptions options = {.ef_search = shared->calibration.ef_search,
									  .rows = PG_UINT64_MAX};
		int queries = flash_calibration_queries(&shared->calibration, all_queries);
		FlashSteps steps;

		while (flash_claim_steps(&build->participant, queries, QUERIES_PER_CLAIM, &steps))
			for (int query = (int) steps.first; query < (int) steps.end; query++)
			{
				pg_atomic_fetch_add_u32(&shared->hits,
										flash_tuner_hits(&build->tuner, build->store, query,
														 &shared->truths[query], options));
				flash_report_progress(&build->participant, 1);
			}
		flash_barrier(&build->participant);
		if (flash_is_leader(&build->participant))
			flash_calibration_report(
				&shared->calibration,
				(double) pg_atomic_exchange_u32(&shared->hits, 0) / (FLASH_BASE_ROWS * queries),
				flash_calibration_target(all_queries, shared->spec.options.target_recall));
		flash_barrier(&build->participant);
	}
}

static void
link_held_out_rows(FlashBuild *build, FlashLinker *linker)
{
	uint8 *code = palloc(build->layout.own_code_bytes);
	double log_spacing = 0;
	FlashEncoder encoder;
	FlashSteps steps;

	flash_encoder_init(&encoder, &build->model, build->kernels);
	while (flash_claim_steps(&build->participant, build->queries.count, 1, &steps))
	{
		FlashSketchArray query = flash_sketch_slice(&build->queries, (int) steps.first, 1);
		FlashNodeId id = build->layers.starts[build->layers.levels] + steps.first;

		flash_encode(&encoder, &query, code);
		flash_node_init(&build->layout, flash_write(build->store, id),
						(const FlashPayload *) query.first - 1, code);
		flash_commit(build->store);
		flash_link(linker, id);
		log_spacing += flash_log_spacing(linker);
	}
	flash_encoder_free(&encoder);
	SpinLockAcquire(&build->shared->mutex);
	build->shared->log_spacing += log_spacing;
	SpinLockRelease(&build->shared->mutex);
	flash_workspace_barrier(build);
}

void
flash_build_graph(FlashBuild *build)
{
	const FlashOptions *options = &build->shared->spec.options;
	FlashGeneration generation = flash_build_generation(build, 0);
	bool monotonic = options->graph != FLASH_GRAPH_HNSW;
	FlashLinker linker;

	flash_build_place(build);
	flash_linker_init(&linker, build->store, &build->computer,
					  flash_hnsw_rule(build->layout.capacity, options->ef_construction));
	link_waves(build, &linker);
	if (monotonic)
	{
		flash_linker_free(&linker);
		flash_linker_init(&linker, build->store, &build->computer,
						  flash_rule_for(options, &generation, &build->model));
		refine(build, &linker);
	}
	tune(build);
	link_held_out_rows(build, &linker);
	if (flash_is_leader(&build->participant))
		flash_attach_unreachable(&linker);
	flash_linker_free(&linker);
}
