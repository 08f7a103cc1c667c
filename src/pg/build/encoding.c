#include "postgres.h"

#include "core/build/crowding.h"
#include "pg/build/encoding.h"

/* Working memory for a group of rows. */
typedef struct Encoding
{
	FlashEncoder encoder;
	FlashOutliner outliner;
	uint8 *codes;
	uint8 *outlines;
} Encoding;

StaticAssertDecl(FLASH_GROUP_LANES <= FLASH_MULTIPLY_BATCH, "a group must be outlined at once");

static void
begin_encoding(Encoding *encoding, FlashBuild *build)
{
	flash_encoder_init(&encoding->encoder, &build->model, build->kernels);
	flash_outliner_init(&encoding->outliner, &encoding->encoder, build->outline_basis,
						build->space.metric);
	encoding->codes = palloc((size_t) build->bare.own_code_bytes * FLASH_GROUP_LANES);
	encoding->outlines = palloc0(flash_outline_size(encoding->outliner.format) * FLASH_GROUP_LANES);
}

/* Returns the sum of their errors. */
static double
encode_group(FlashBuild *build, const Encoding *encoding, const FlashSketchArray *sketches,
			 FlashBuckets *buckets)
{
	const FlashLayout *bare = &build->bare;
	size_t outline_size = flash_outline_size(encoding->outliner.format);
	double log_error = flash_encode(&encoding->encoder, sketches, encoding->codes);
	uint8 regions[FLASH_GROUP_LANES];

	flash_outline(&encoding->outliner, sketches, encoding->outlines);
	flash_regions_assign(build->regions, &build->computer, encoding->codes, sketches->count,
						 regions);
	for (int i = 0; i < sketches->count; i++)
	{
		uint8 *record = flash_buckets_add(buckets, regions[i]);

		flash_node_init(bare, (FlashNode *) record, flash_payload_at(sketches, i),
						encoding->codes + (size_t) i * bare->own_code_bytes);
		memcpy(record + bare->size, encoding->outlines + outline_size * i, outline_size);
	}
	return log_error;
}

bool
flash_build_encode(FlashBuild *build, const FlashRows *rows, const FlashTuner *tuner,
				   FlashEncodedRows *encoded)
{
	FlashParticipant *participant = &build->participant;
	FlashRowPass pass = flash_row_pass(build, rows);
	bool watches_crowding = flash_may_prove_crowded(build->spec);
	double log_error = 0;
	FlashCrowding crowding;
	Encoding encoding;

	flash_enter_phase(participant, FLASH_PHASE_ENCODE, rows->total);
	begin_encoding(&encoding, build);
	encoded->outline = encoding.outliner.format;
	encoded->regions = flash_buckets_create(participant, build->regions->count,
											build->bare.size + flash_outline_size(encoded->outline),
											flash_work_memory(build) / 2);
	if (watches_crowding)
	{
		flash_crowding_init(&crowding, &build->model, build->kernels, &build->space,
							&rows->queries);
		watches_crowding = flash_may_be_crowded(&crowding, tuner);
		flash_broadcast(participant, &watches_crowding, sizeof(watches_crowding));
	}
	while (flash_next_group(&pass))
	{
		log_error += encode_group(build, &encoding, &pass.group, &encoded->regions);
		if (watches_crowding)
			flash_tuner_observe(&crowding.tuner, &pass.group);
		flash_report_progress(participant, pass.group.count);
	}
	flash_encoder_free(&encoding.encoder);
	flash_buckets_share(&encoded->regions);
	encoded->log_error = flash_sum(participant, log_error) / (double) rows->total;
	if (watches_crowding)
		flash_pool_truths(participant, &crowding.tuner);
	if (!watches_crowding || !flash_is_crowded(&crowding))
		return true;
	flash_buckets_drop(&encoded->regions);
	return false;
}
