#include "postgres.h"

#include "core/build/calibration.h"
#include "pg/build/measuring.h"
#include "pg/build/rows.h"

/* With more, one participant is left to finish a round alone. */
#define QUERIES_PER_CLAIM 4

static FlashCalibration
calibrate(FlashBuild *build, const FlashTuner *tuner, FlashStore *store)
{
	FlashParticipant *participant = &build->participant;
	FlashCalibration calibration = flash_calibration_begin();
	double target =
		flash_calibration_target(tuner->queries.count, build->spec->options.target_recall);

	while (!calibration.done)
	{
		FlashSearchOptions options = {.ef_search = calibration.ef_search, .rows = PG_UINT64_MAX};
		int queries = flash_calibration_queries(&calibration, tuner->queries.count);
		int hits = 0;
		FlashSteps steps;

		while (flash_claim_steps(participant, queries, QUERIES_PER_CLAIM, &steps))
			for (int query = (int) steps.first; query < (int) steps.end; query++)
			{
				options.left_out = &flash_payload_at(&tuner->queries, query)->row;
				hits += flash_tuner_hits(tuner, store, query, &tuner->truths[query], options);
				flash_report_progress(participant, 1);
			}
		flash_calibration_report(
			&calibration, flash_sum(participant, hits) / (FLASH_BASE_ROWS * queries), target);
	}
	return calibration;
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
	FlashCalibration calibration;

	flash_enter_phase(&build->participant, FLASH_PHASE_TUNE, 0);
	graph->blocks = RelationGetNumberOfBlocks(graph->index);
	calibration = calibrate(build, tuner, &graph->store);
	generation->ef_search = calibration.ef_search;
	generation->tuned_recall = (float4) calibration.recall;
	if (graph->meta.version >= 2)
		generation->trained_log_spacing = generation->recent_log_spacing =
			(float4) measure_spacing(build, &tuner->queries, &graph->store);
	flash_graph_unpin(graph);
}
