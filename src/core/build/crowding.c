#include "core/build/crowding.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/*
 * A walk cannot tell apart the rows within these multiples of a code's squared error, nor a rerank
 * those within these of a sketch's. Embeddings and descriptors have hardly a row so near.
 */
#define CODE_ERRORS 0.5
#define SKETCH_ERRORS 3

/*
 * Offset codes double the index and its build. That pays if a query would otherwise read this many
 * more rows on average: a tenth of the rows in large crowds, or all of them in small ones.
 */
#define MAX_MEAN_CROWD (FLASH_MAX_CROWD / 10)

static double
blur_radius(const FlashEncoder *encoder, const FlashSketchArray *row)
{
	const FlashSketch *sketch = flash_sketch_at(row, 0);
	uint8_t code[FLASH_MAX_CODE_BYTES];

	return FLASH_MAX(encoder->model->header->unit *
						 sqrt(CODE_ERRORS * exp(flash_encode(encoder, row, code))),
					 sqrt(SKETCH_ERRORS) * sketch->error * sketch->norm);
}

void
flash_crowding_init(FlashCrowding *crowding, const FlashModel *model, const FlashKernels *kernels,
					const FlashSpace *space, const FlashSketchArray *queries)
{
	int step = FLASH_MAX(FLASH_DIVIDE_UP(queries->count, FLASH_CROWDING_QUERIES), 1);
	FlashSketchArray share = {queries->format, queries->first, queries->stride * step,
							  queries->count / step};
	FlashEncoder encoder;

	FLASH_ASSERT(!model->methods->for_crowds);
	crowding->step = step;
	crowding->space = *space;
	crowding->space.metric = &flash_l2_metric;
	flash_tuner_init(&crowding->tuner, kernels, &crowding->space, &model->centre, &share);
	flash_encoder_init(&encoder, model, kernels);
	for (int query = 0; query < share.count; query++)
	{
		FlashSketchArray row = flash_sketch_slice(&share, query, 1);

		crowding->tuner.radii[query] = blur_radius(&encoder, &row);
	}
	flash_encoder_free(&encoder);
}

/* A crowd is known to be no larger than a truth, unless that lies wholly within it. */
bool
flash_may_be_crowded(const FlashCrowding *crowding, const FlashTuner *tuner)
{
	const FlashMetric *metric = tuner->space->metric;
	int queries = crowding->tuner.queries.count;
	int most = 0;

	if (metric->by_product)
		return true;
	for (int query = 0; query < queries; query++)
	{
		const FlashTruth *truth = &tuner->truths[query * crowding->step];
		double radius = crowding->tuner.radii[query];

		most += metric->to_square(truth->distances[FLASH_BASE_ROWS - 1]) < radius * radius
					? FLASH_MAX_CROWD
					: FLASH_BASE_ROWS;
	}
	return most > MAX_MEAN_CROWD * queries;
}

/* Copies of one vector are no crowd: no code could tell them apart, and they become twins. */
bool
flash_is_crowded(const FlashCrowding *crowding)
{
	const FlashTuner *tuner = &crowding->tuner;
	uint32_t sum = 0;

	for (int query = 0; query < tuner->queries.count; query++)
		if (tuner->truths[query].copies <= FLASH_BASE_ROWS)
			sum += FLASH_MIN(tuner->truths[query].crowd, FLASH_MAX_CROWD);
	return sum > (uint32_t) (MAX_MEAN_CROWD * tuner->queries.count);
}
