#include "postgres.h"

#include "core/build/calibration.h"
#include "pg/build/measuring.h"
#include "pg/build/rows.h"

/* Each takes a search as wide as an insert's. Only a severalfold change from their mean counts as
 * drift. */
#define SPACING_QUERIES 128

typedef struct Measuring
{
	FlashParticipant *participant;
	const FlashTuner *tuner;
	FlashStore *store;
	FlashCalibration calibration;
	FlashEncoder encoder;
	FlashLinker linker;
	uint8 *code;
	int spacing_step;   /* between the queries whose spacing is measured */
	double log_spacing; /* the sum over this participant's queries */
} Measuring;

/* What an insert of the query would find. */
static double
measure_spacing(Measuring *measuring, int query)
{
	FlashSketchArray sketch = flash_sketch_slice(&measuring->tuner->queries, query, 1);

	flash_encode(&measuring->encoder, &sketch, measuring->code);
	flash_link_search(&measuring->linker, measuring->code);
	return flash_log_spacing(&measuring->linker);
}

/*
 * Run the open queries, and pool everyone's hits. The first round, in which all are open, also
 * measures the spacing of some while their pages are at hand.
 */
static void
run_round(Measuring *measuring)
{
	FlashParticipant *participant = measuring->participant;
	FlashCalibration *calibration = &measuring->calibration;
	const FlashTuner *tuner = measuring->tuner;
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
		hits[query] =
			flash_tuner_hits(tuner, measuring->store, measuring->encoder.model, query, options);
		if (calibration->failed.ef_search == 0 && query % measuring->spacing_step == 0)
			measuring->log_spacing += measure_spacing(measuring, query);
		flash_report_progress(participant, 1);
	}
	all = flash_gather(participant, hits, sizeof(hits));
	for (size_t i = 0; i < sizeof(hits) * flash_participant_count(participant); i++)
		hits[i % sizeof(hits)] |= all[i];
	pfree(all);
	flash_calibration_report(calibration, hits);
}

void
flash_build_measure(FlashBuild *build, const FlashTuner *tuner, FlashGraph *graph)
{
	FlashGeneration *generation = &graph->meta.current;
	const FlashOptions *options = &build->spec->options;
	int queries = tuner->queries.count;
	Measuring measuring = {
		.participant = &build->participant,
		.tuner = tuner,
		.store = &graph->store,
		.calibration = flash_calibration_begin(
			queries, flash_calibration_target(queries, options->target_recall)),
		.spacing_step = FLASH_DIVIDE_UP(queries, SPACING_QUERIES),
		.code = palloc(build->layout.own_code_bytes),
	};
	int spaced = FLASH_DIVIDE_UP(queries, measuring.spacing_step);

	graph->blocks = RelationGetNumberOfBlocks(graph->index);
	flash_encoder_init(&measuring.encoder, &build->model, build->kernels);
	flash_linker_init(&measuring.linker, &graph->store, &build->computer,
					  flash_hnsw_rule(build->layout.capacity, options->ef_construction));
	while (!measuring.calibration.done)
		run_round(&measuring);
	flash_linker_free(&measuring.linker);
	flash_encoder_free(&measuring.encoder);

	generation->ef_search = measuring.calibration.ef_search;
	generation->tuned_recall = (float4) measuring.calibration.recall;
	if (graph->meta.version >= 2)
		generation->trained_log_spacing = generation->recent_log_spacing =
			(float4) (flash_sum(&build->participant, measuring.log_spacing) / spaced);
	flash_graph_unpin(graph);
}
