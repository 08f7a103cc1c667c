#include "postgres.h"

#include "core/build/crowding.h"
#include "pg/build/encoding.h"

static void
spool_codes(FlashBuild *build, FlashEncodedRows *encoded, const uint8 *codes, int count,
			uint8 *record)
{
	size_t code_bytes = build->model.own_code_bytes;
	uint8 regions[FLASH_GROUP_LANES];

	flash_regions_assign(build->regions, &build->computer, codes, count, regions);
	for (int i = 0; i < count; i++)
	{
		memcpy(record, codes + i * code_bytes, code_bytes);
		record[code_bytes] = regions[i];
		flash_spool_write(&encoded->codes, record);
		encoded->region_rows[regions[i]]++;
	}
}

/* Make a tuner's truths those over everyone's rows. */
static void
pool_truths(FlashParticipant *participant, FlashTuner *tuner)
{
	int queries = tuner->queries.count;
	FlashTruth *all = flash_gather(participant, tuner->truths, sizeof(FlashTruth) * queries);

	for (int i = 0; i < queries * flash_participant_count(participant); i++)
		if (i / queries != flash_rank(participant))
			flash_truth_merge(&tuner->truths[i % queries], &all[i]);
	pfree(all);
}

bool
flash_build_encode(FlashBuild *build, const FlashRows *rows, FlashEncodedRows *encoded)
{
	FlashParticipant *participant = &build->participant;
	size_t code_bytes = build->model.own_code_bytes;
	uint8 *codes = palloc(code_bytes * FLASH_GROUP_LANES);
	uint8 *record = palloc(code_bytes + 1);
	bool watches_crowding = flash_may_prove_crowded(build->spec);
	double log_error = 0;
	FlashCrowding crowding;
	FlashEncoder encoder;

	*encoded = (FlashEncodedRows){.rows = rows, .codes = flash_spool(code_bytes + 1)};
	flash_enter_phase(participant, FLASH_PHASE_ENCODE, rows->total);
	flash_encoder_init(&encoder, &build->model, build->kernels);
	flash_tuner_init(&encoded->tuner, &build->model, build->kernels, &build->space, &rows->queries);
	if (watches_crowding)
		flash_crowding_init(&crowding, &build->model, build->kernels, &build->space,
							&rows->queries);
	for (FlashRowReader reader = flash_begin_reading(rows); flash_read_group(build, &reader);)
	{
		log_error += flash_encode(&encoder, &reader.sketches, codes);
		spool_codes(build, encoded, codes, reader.sketches.count, record);
		flash_tuner_observe(&encoded->tuner, &reader.sketches);
		if (watches_crowding)
			flash_tuner_observe(&crowding.tuner, &reader.sketches);
	}
	flash_encoder_free(&encoder);
	encoded->log_error =
		flash_sum(participant, log_error) / (double) (rows->total - rows->queries.count);
	pool_truths(participant, &encoded->tuner);
	if (!watches_crowding)
		return true;
	pool_truths(participant, &crowding.tuner);
	return !flash_is_crowded(&crowding, crowding.tuner.truths);
}
