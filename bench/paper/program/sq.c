#include "sq.h"

#include <math.h>
#include <string.h>

#include "baseline.h"
#include "core/base/arithmetic.h"
#include "host.h"

/* Each dimension has its own origin, but all share one step, so that integers can be compared. */
typedef struct Sq
{
	Baseline baseline;
	float *origins;
	float levels_per_unit;
	float scale; /* the distance computer's units in a squared level */
} Sq;

static void
encode(const Baseline *baseline, const float *vectors, int count, uint8_t *restrict codes)
{
	const Sq *sq = (const Sq *) baseline;
	size_t dimensions = baseline->code_size;

	for (size_t first = 0; first < count * dimensions; first += dimensions)
		for (size_t i = 0; i < dimensions; i++)
		{
			float level = (vectors[first + i] - sq->origins[i]) * sq->levels_per_unit + 0.5F;

			codes[first + i] = (uint8_t) FLASH_CLAMP(level, 0, UINT8_MAX);
		}
}

/* Compilers turn this form into multiply-adds of 16-bit pairs. */
static float
between_codes(const Baseline *baseline, const void *from, const void *code)
{
	const uint8_t *a = from;
	const uint8_t *b = code;
	int32_t sum = 0;

	for (size_t i = 0; i < baseline->code_size; i++)
	{
		int16_t difference = (int16_t) (a[i] - b[i]);

		sum += difference * difference;
	}
	return (float) sum * ((const Sq *) baseline)->scale;
}

Method *
flash_make_sq(const Vectors *base, CodeShape shape, const FlashKernels *kernels)
{
	Sq *sq = flash_baseline_create(sizeof(Sq), base);
	Baseline *baseline = &sq->baseline;
	Vectors sample = flash_training_rows(base);
	size_t size = sizeof(float) * base->dimensions;
	float widest = 0;

	(void) shape;
	sq->origins = memcpy(flash_alloc(size), base->values, size);
	for (int row = 0; row < sample.count; row++)
		for (int i = 0; i < base->dimensions; i++)
			sq->origins[i] = fminf(sq->origins[i], flash_vector_at(base, row)[i]);
	for (int row = 0; row < sample.count; row++)
		for (int i = 0; i < base->dimensions; i++)
			widest = fmaxf(widest, flash_vector_at(base, row)[i] - sq->origins[i]);
	sq->levels_per_unit = UINT8_MAX / widest;
	sq->scale = (float) baseline->method.scale / (sq->levels_per_unit * sq->levels_per_unit);

	baseline->method.precise = true;
	baseline->method.outside_bytes = size;
	baseline->code_size = base->dimensions;
	baseline->encode = encode;
	baseline->between_codes = between_codes;
	return flash_baseline_finish(baseline, kernels);
}
