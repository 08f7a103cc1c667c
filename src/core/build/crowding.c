#include "core/build/crowding.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/*
 * Squared errors, as multiples of the squared distance to the tenth neighbour. Embeddings and
 * descriptors stay under a third of each. At the limits a walk takes about twice its usual hops,
 * and beyond them it grows with the whole neighbourhood.
 */
#define MAX_CODE_ERROR 2
#define MAX_SKETCH_ERROR 0.33

/* Offset codes double the index and its build, which a smaller share of the rows does not repay. */
#define MAX_CROWDED_SHARE 0.1

void
flash_crowding_init(FlashCrowding *crowding, const FlashModel *model, const FlashKernels *kernels,
					const FlashSpace *space, const FlashSketchArray *queries)
{
	int step = FLASH_MAX(FLASH_DIVIDE_UP(queries->count, FLASH_CROWDING_QUERIES), 1);
	FlashSketchArray share = {queries->format, queries->first, queries->stride * step,
							  queries->count / step};

	crowding->space = *space;
	crowding->space.metric = &flash_l2_metric;
	flash_tuner_init(&crowding->tuner, model, kernels, &crowding->space, &share);
}

/* Copies of one vector are no crowd: no code could tell them apart, and they become twins. */
static bool
is_crowded_row(const FlashEncoder *encoder, const FlashSketchArray *row, const FlashTruth *truth)
{
	const FlashSketch *sketch = flash_sketch_at(row, 0);
	double unit = encoder->model->header->unit;
	double spacing = truth->distances[FLASH_BASE_ROWS - 1] / unit;
	double sketch_error = sketch->error * (sketch->norm / unit);
	uint8_t code[FLASH_MAX_CODE_BYTES];

	return truth->copies < FLASH_BASE_ROWS &&
		   (exp(flash_encode(encoder, row, code)) > MAX_CODE_ERROR * spacing * spacing ||
			sketch_error * sketch_error > MAX_SKETCH_ERROR * spacing * spacing);
}

bool
flash_is_crowded(const FlashCrowding *crowding, const FlashTruth *truths)
{
	const FlashTuner *tuner = &crowding->tuner;
	FlashEncoder encoder;
	int crowded = 0;

	FLASH_ASSERT(!tuner->model->methods->for_crowds);
	flash_encoder_init(&encoder, tuner->model, tuner->kernels);
	for (int query = 0; query < tuner->queries.count; query++)
	{
		FlashSketchArray row = flash_sketch_slice(&tuner->queries, query, 1);

		crowded += is_crowded_row(&encoder, &row, &truths[query]);
	}
	flash_encoder_free(&encoder);
	return crowded > MAX_CROWDED_SHARE * tuner->queries.count;
}
