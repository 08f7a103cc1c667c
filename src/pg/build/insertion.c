#include "postgres.h"

#include "core/build/calibration.h"
#include "core/graph/reach.h"
#include "pg/build/insertion.h"
#include "pg/build/placing.h"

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
link_waves(FlashBuild *build, FlashWorkspace *workspace, FlashLinker *linker)
{
	const FlashLayers *layers = &workspace->layers;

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
		flash_workspace_barrier(workspace, &build->participant);
	}
}

static void
for_each_member(FlashBuild *build, FlashWorkspace *workspace, FlashLinker *linker,
				void (*action)(FlashLinker *, FlashNodeId))
{
	const FlashLayers *layers = &workspace->layers;
	FlashSteps steps;

	while (flash_claim_steps(&build->participant, layers->rows, claim_size(build, layers->rows),
							 &steps))
		for (uint64 step = steps.first; step < steps.end; step++)
		{
			FlashNodeId id = layers->starts[0] + step;
			bool is_member = flash_node_takes_edges(flash_read(workspace->store, id), 0);

			flash_release(workspace->store);
			if (is_member)
				action(linker, id);
			count_step(build, step);
		}
	flash_workspace_barrier(workspace, &build->participant);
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
refine(FlashBuild *build, FlashWorkspace *workspace, FlashLinker *linker)
{
	flash_enter_phase(&build->participant, FLASH_PHASE_REFINE, (uint64) 2 * workspace->layers.rows);
	if (flash_is_leader(&build->participant))
		flash_bulk_flatten(&workspace->layers, workspace->store, &build->model, &build->computer);
	flash_workspace_barrier(workspace, &build->participant);
	for_each_member(build, workspace, linker, relink_from_entry);
	for_each_member(build, workspace, linker, flash_link_back);
}

static FlashCalibration
calibrate(FlashBuild *build, const FlashTuner *tuner, FlashStore *store)
{
	FlashParticipant *participant = &build->participant;
	FlashCalibration calibration = flash_calibration_begin();
	double target =
		flash_calibration_target(tuner->queries.count, build->spec->options.target_recall);

	flash_enter_phase(participant, FLASH_PHASE_TUNE, 0);
	while (!calibration.done)
	{
		FlashSearchOptions options = {.ef_search = calibration.ef_search, .rows = PG_UINT64_MAX};
		int queries = flash_calibration_queries(&calibration, tuner->queries.count);
		int hits = 0;
		FlashSteps steps;

		while (flash_claim_steps(participant, queries, QUERIES_PER_CLAIM, &steps))
			for (int query = (int) steps.first; query < (int) steps.end; query++)
			{
				hits += flash_tuner_hits(tuner, store, query, &tuner->truths[query], options);
				flash_report_progress(participant, 1);
			}
		flash_calibration_report(
			&calibration, flash_sum(participant, hits) / (FLASH_BASE_ROWS * queries), target);
	}
	return calibration;
}

/* Returns the mean of flash_log_spacing(). */
static double
link_held_out_rows(FlashBuild *build, FlashWorkspace *workspace, FlashLinker *linker,
				   const FlashSketchArray *queries)
{
	uint8 *code = palloc(build->layout.own_code_bytes);
	FlashStore *store = workspace->store;
	double log_spacing = 0;
	FlashEncoder encoder;
	FlashSteps steps;

	flash_encoder_init(&encoder, &build->model, build->kernels);
	while (flash_claim_steps(&build->participant, queries->count, 1, &steps))
	{
		FlashSketchArray query = flash_sketch_slice(queries, (int) steps.first, 1);
		FlashNodeId id = workspace->layers.starts[workspace->layers.levels] + steps.first;

		flash_encode(&encoder, &query, code);
		flash_node_init(&store->layout, flash_write(store, id),
						(const FlashPayload *) query.first - 1, code);
		flash_commit(store);
		flash_link(linker, id);
		log_spacing += flash_log_spacing(linker);
	}
	flash_encoder_free(&encoder);
	flash_workspace_barrier(workspace, &build->participant);
	return flash_sum(&build->participant, log_spacing) / queries->count;
}

void
flash_build_by_insertion(FlashBuild *build, FlashEncodedRows *encoded, FlashWriter *writer)
{
	const FlashOptions *options = &build->spec->options;
	const FlashRows *rows = encoded->rows;
	FlashGeneration *generation = &writer->graph.meta.current;
	FlashCalibration calibration;
	FlashWorkspace workspace;
	FlashLinker linker;
	float4 log_spacing;

	flash_workspace_open(&workspace, build, writer, rows->total - rows->queries.count);
	flash_build_place(build, encoded, &workspace);
	flash_linker_init(&linker, workspace.store, &build->computer,
					  flash_hnsw_rule(build->layout.capacity, options->ef_construction));
	link_waves(build, &workspace, &linker);
	if (options->graph != FLASH_GRAPH_HNSW)
	{
		flash_linker_free(&linker);
		flash_linker_init(&linker, workspace.store, &build->computer,
						  flash_rule_for(options, generation, &build->model));
		refine(build, &workspace, &linker);
	}
	calibration = calibrate(build, &encoded->tuner, workspace.store);
	generation->ef_search = calibration.ef_search;
	generation->tuned_recall = (float4) calibration.recall;
	log_spacing = (float4) link_held_out_rows(build, &workspace, &linker, &rows->queries);
	if (build->spec->meta.version >= 2)
		generation->trained_log_spacing = generation->recent_log_spacing = log_spacing;
	if (flash_is_leader(&build->participant))
		flash_attach_unreachable(&linker);
	flash_linker_free(&linker);
	flash_write_store(writer, &build->participant, workspace.store, workspace.layers.starts[0]);
	flash_workspace_close(&workspace, &build->participant);
}
