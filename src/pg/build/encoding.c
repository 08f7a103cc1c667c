#include "postgres.h"

#include "pg/build/encoding.h"
#include "pg/build/rows.h"

typedef struct Encoding
{
	FlashEncoder encoder;
	bool watches_crowding;
	FlashCrowding crowding;
	uint8 *codes; /* of a group */
	uint8 *coded; /* one code, then its region */
	uint32 region_rows[FLASH_MAX_REGIONS];
	double log_error;
} Encoding;

static void
encode_group(FlashBuild *build, Encoding *encoding, const FlashSketchArray *sketches)
{
	size_t code_bytes = build->model.own_code_bytes;
	uint8 regions[FLASH_GROUP_LANES];

	encoding->log_error += flash_encode(&encoding->encoder, sketches, encoding->codes);
	flash_regions_assign(build->regions, &build->computer, encoding->codes, sketches->count,
						 regions);
	for (int i = 0; i < sketches->count; i++)
	{
		memcpy(encoding->coded, encoding->codes + i * code_bytes, code_bytes);
		encoding->coded[code_bytes] = regions[i];
		flash_spool_write(&build->codes, encoding->coded);
		encoding->region_rows[regions[i]]++;
	}
	flash_tuner_observe(&build->tuner, sketches);
	if (encoding->watches_crowding)
		flash_tuner_observe(&encoding->crowding.tuner, sketches);
}

static void
share_truths(FlashBuildShared *shared, const FlashTuner *tuner, FlashTruth *truths)
{
	for (int query = 0; query < tuner->queries.count; query++)
	{
		SpinLockAcquire(&shared->mutex);
		flash_truth_merge(&truths[query], &tuner->truths[query]);
		SpinLockRelease(&shared->mutex);
	}
}

static void
share_findings(FlashBuild *build, const Encoding *encoding)
{
	FlashBuildShared *shared = build->shared;

	for (int region = 0; region < FLASH_MAX_REGIONS; region++)
		pg_atomic_fetch_add_u32(&shared->region_ends[region],
								(int32) encoding->region_rows[region]);
	share_truths(shared, &build->tuner, shared->truths);
	share_truths(shared, &encoding->crowding.tuner, shared->spacings);
	SpinLockAcquire(&shared->mutex);
	shared->log_error += encoding->log_error;
	SpinLockRelease(&shared->mutex);
}

bool
flash_build_encode(FlashBuild *build)
{
	FlashBuildShared *shared = build->shared;
	size_t code_bytes = build->model.own_code_bytes;
	Encoding encoding = {
		.watches_crowding = flash_may_try_offsets(&shared->spec),
		.codes = palloc(code_bytes * FLASH_GROUP_LANES),
		.coded = palloc(code_bytes + 1),
	};

	flash_enter_phase(&build->participant, FLASH_PHASE_ENCODE, shared->rows);
	flash_encoder_init(&encoding.encoder, &build->model, build->kernels);
	flash_tuner_init(&build->tuner, &build->model, build->kernels, &build->space, &build->queries);
	if (encoding.watches_crowding)
		flash_crowding_init(&encoding.crowding, &build->model, build->kernels, &build->space,
							&build->queries);
	build->codes = flash_spool(code_bytes + 1);

	for (FlashRowReader reader = flash_begin_reading(build); flash_read_group(&reader);)
	{
		FlashSketchArray sketches = flash_sketches_in(build, reader.payloads, reader.count);

		encode_group(build, &encoding, &sketches);
	}
	share_findings(build, &encoding);
	flash_encoder_free(&encoding.encoder);

	flash_barrier(&build->participant);
	if (flash_is_leader(&build->participant) && encoding.watches_crowding)
		shared->crowded = flash_is_crowded(&encoding.crowding, shared->spacings);
	flash_barrier(&build->participant);
	if (!shared->crowded)
		flash_enter_phase(&build->participant, FLASH_PHASE_ORDER, 2 * shared->rows);
	return !shared->crowded;
}
