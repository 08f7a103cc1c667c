#include "postgres.h"

#include "core/build/calibration.h"
#include "pg/build/measuring.h"
#include "pg/build/rows.h"

/* Run the open queries, and pool everyone's hits. */
static void
run_round(FlashParticipant *participant, const FlashTuner *tuner, FlashStore *store,
		  FlashCalibration *calibration)
{
	FlashSearchOptions options = {.ef_search = calibration->ef_search, .rows = PG_UINT64_MAX};
	uint8 hits[FLASH_MAX_TUNING_QUERIES] = {0};
	uint8 *all;
	FlashSteps step;

	while (flash_claim_steps(participant, calibration->queries, 1, &step))
	{
		int query = (int) step.first;

		if (!flash_query_is_open(calibration, query))
			continue;
		options.left_out = &flash_payload_at(&tuner->queries, query)->row;
		hits[query] = flash_tuner_hits(tuner, store, query, &tuner->truths[query], options);
		flash_report_progress(participant, 1);
	}
	all = flash_gather(participant, hits, sizeof(hits));
	for (size_t i = 0; i < sizeof(hits) * flash_participant_count(participant); i++)
		hits[i % sizeof(hits)] |= all[i];
	pfree(all);
	flash_calibration_report(calibration, hits);
}

/* The mean of what an insert of each query would find. */
static double
measure_spacing(FlashBuild *build, const FlashSketchArray *queries, FlashStore *store)
{
	uint8 *code = palloc(build->layout.own_code_bytes);
	double log_spacing = 0;
	FlashEncoder encoder;
	FlashLinker linker;
	FlashSteps steps;

	flash_encoder_init(&encoder, &build->model, build->kernels);
	flash_linker_init(
		&linker, store, &build->computer,
		flash_hnsw_rule(build->layout.capacity, build->spec->options.ef_construction));
	while (flash_claim_steps(&build->participant, queries->count, 1, &steps))
	{
		FlashSketchArray query = flash_sketch_slice(queries, (int) steps.first, 1);

		flash_encode(&encoder, &query, code);
		flash_link_search(&linker, code);
		log_spacing += flash_log_spacing(&linker);
	}
	flash_linker_free(&linker);
	flash_encoder_free(&encoder);
	return flash_sum(&build->participant, log_spacing) / queries->count;
}

void
flash_build_measure(FlashBuild *build, const FlashTuner *tuner, FlashGraph *graph)
{
	FlashGeneration *generation = &graph->meta.current;
	int queries = tuner->queries.count;
	FlashCalibration calibration = flash_calibration_begin(
		queries, flash_calibration_target(queries, build->spec->options.target_recall));

	graph->blocks = RelationGetNumberOfBlocks(graph->index);
	while (!calibration.done)
		run_round(&build->participant, tuner, &graph->store, &calibration);
	generation->ef_search = calibration.ef_search;
	generation->tuned_recall = (float4) calibration.recall;
	if (graph->meta.version >= 2)
		generation->trained_log_spacing = generation->recent_log_spacing =
			(float4) measure_spacing(build, &tuner->queries, &graph->store);
	flash_graph_unpin(graph);
}
