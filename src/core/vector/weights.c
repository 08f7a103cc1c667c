#include "core/vector/weights.h"

#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

size_t
flash_weights_size(int rows, int columns)
{
	return (size_t) flash_padded_rows(rows) * (columns + 2 * sizeof(float));
}

void
flash_weights_attach(FlashWeights *weights, void *memory, int rows, int columns)
{
	weights->rows = flash_padded_rows(rows);
	weights->columns = columns;
	weights->steps = memory;
	weights->sums = weights->steps + weights->rows;
	weights->panels = (int8_t *) (weights->sums + weights->rows);
}

FlashWeights
flash_weights_create(int rows, int columns)
{
	FlashWeights weights;

	flash_weights_attach(&weights, flash_alloc_zero(flash_weights_size(rows, columns)), rows,
						 columns);
	return weights;
}

void
flash_weights_free(FlashWeights *weights)
{
	flash_free(weights->steps);
}

/* The step is then set so that the rounding error is orthogonal to the row, as a sketch's is. */
FLASH_VECTORISED static float
round_to_weights(const float *values, int count, int8_t *restrict rounded)
{
	float step = flash_largest_magnitude(values, count) / FLASH_MAX_WEIGHT;
	float inverse = step > 1e-30F ? 1 / step : 0;
	float square = 0;
	float product = 0;

#pragma omp simd reduction(+ : square, product)
	for (int i = 0; i < count; i++)
	{
		float value = values[i] * inverse;
		int weight = (int) (value + copysignf(0.5F, value));

		rounded[i] = (int8_t) weight;
		square += value * value;
		product += value * (float) weight;
	}
	return product > 0 ? step * square / product : step;
}

void
flash_weights_set_row(FlashWeights *weights, int row, const float *values)
{
	int8_t rounded[FLASH_MAX_COORDINATES];
	int sum = 0;

	weights->steps[row] = round_to_weights(values, weights->columns, rounded);
	for (int column = 0; column < weights->columns; column += 4)
		memcpy(weights->panels + flash_weight_offset(row, column, weights->columns),
			   rounded + column, 4);
	for (int column = 0; column < weights->columns; column++)
		sum += rounded[column];
	weights->sums[row] = (float) sum;
}

size_t
flash_weights_scratch_size(const FlashWeights *weights, int count)
{
	return count * (sizeof(int32_t) * weights->rows + weights->columns);
}

FLASH_VECTORISED static void
scale_products(const FlashWeights *weights, const int32_t *integers, float step, float middle,
			   float *restrict products)
{
	for (int row = 0; row < weights->rows; row++)
		products[row] =
			((float) integers[row] - middle * weights->sums[row]) * weights->steps[row] * step;
}

void
flash_weights_apply(const FlashWeights *weights, const FlashKernels *kernels,
					const FlashSketchArray *sketches, void *scratch, float *products)
{
	size_t rows = weights->rows;
	int32_t *integers = scratch;
	uint8_t *levels = (uint8_t *) (integers + rows * sketches->count);

	for (int i = 0; i < sketches->count; i++)
		flash_sketch_unpack(sketches->format, flash_sketch_at(sketches, i),
							levels + (size_t) i * weights->columns);
	kernels->multiply(levels, sketches->count, flash_level_bits(sketches->format), weights->panels,
					  weights->rows, weights->columns, integers);
	for (int i = 0; i < sketches->count; i++)
		scale_products(weights, integers + i * rows, flash_sketch_at(sketches, i)->step,
					   flash_middle_level(sketches->format), products + i * rows);
}

void
flash_weights_apply_direction(const FlashWeights *weights, const FlashKernels *kernels,
							  const float *direction, void *scratch, float *products)
{
	int columns = weights->columns;
	int32_t *integers = scratch;
	uint8_t *levels = (uint8_t *) (integers + weights->rows);
	float step = flash_largest_magnitude(direction, columns) / 127;
	float inverse = step > 0 ? 1 / step : 0;

	for (int i = 0; i < columns; i++)
		levels[i] = (uint8_t) (int) (direction[i] * inverse + 128.5F);
	kernels->multiply(levels, 1, 8, weights->panels, weights->rows, columns, integers);
	scale_products(weights, integers, step, 128, products);
}
