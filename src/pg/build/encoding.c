#include "postgres.h"

#include "core/build/crowding.h"
#include "pg/build/encoding.h"
#include "pg/build/truth.h"

/* Returns the sum of their errors. */
static double
encode_group(FlashBuild *build, const FlashEncoder *encoder, const FlashSketchArray *sketches,
			 uint8 *codes, FlashBuckets *buckets)
{
	double log_error = flash_encode(encoder, sketches, codes);
	uint8 regions[FLASH_GROUP_LANES];

	flash_regions_assign(build->regions, &build->computer, codes, sketches->count, regions);
	for (int i = 0; i < sketches->count; i++)
		flash_node_init(&build->bare, flash_buckets_add(buckets, regions[i]),
						flash_payload_at(sketches, i),
						codes + (size_t) i * build->bare.own_code_bytes);
	return log_error;
}

bool
flash_build_encode(FlashBuild *build, const FlashRows *rows, FlashEncodedRows *encoded)
{
	FlashParticipant *participant = &build->participant;
	uint8 *codes = palloc((size_t) build->bare.own_code_bytes * FLASH_GROUP_LANES);
	FlashRowPass pass = flash_row_pass(build, rows);
	bool watches_crowding = flash_may_prove_crowded(build->spec);
	double log_error = 0;
	FlashCrowding crowding;
	FlashEncoder encoder;

	flash_enter_phase(participant, FLASH_PHASE_ENCODE, rows->total);
	encoded->regions = flash_buckets_create(participant, build->regions->count, build->bare.size,
											flash_work_memory(build) / 2);
	flash_encoder_init(&encoder, &build->model, build->kernels);
	if (watches_crowding)
		flash_crowding_init(&crowding, &build->model, build->kernels, &build->space,
							&rows->queries);
	while (flash_next_group(&pass))
	{
		log_error += encode_group(build, &encoder, &pass.group, codes, &encoded->regions);
		if (watches_crowding)
			flash_tuner_observe(&crowding.tuner, &pass.group);
		flash_report_progress(participant, pass.group.count);
	}
	flash_encoder_free(&encoder);
	flash_buckets_share(&encoded->regions);
	encoded->log_error = flash_sum(participant, log_error) / (double) rows->total;
	if (watches_crowding)
		flash_pool_truths(participant, &crowding.tuner);
	if (!watches_crowding || !flash_is_crowded(&crowding))
		return true;
	flash_buckets_drop(&encoded->regions);
	return false;
}
