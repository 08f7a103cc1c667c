/*
 * A matrix rounded to small integers, for multiplying sketches without decoding them. A sketch's
 * levels go straight into the integer kernel, at a quarter of the cost and size of floats.
 */
#ifndef FLASH_CORE_VECTOR_WEIGHTS_H
#define FLASH_CORE_VECTOR_WEIGHTS_H

#include "core/simd/kernels.h"
#include "core/vector/sketch.h"

/* Sketches multiplied in one call, at most. */
#define FLASH_MULTIPLY_BATCH 32

typedef struct FlashWeights
{
	int rows; /* a multiple of FLASH_PANEL_ROWS; rows never set are zero */
	int columns;
	float *steps; /* the value of one unit, for each row */
	float *sums;  /* of each row's integers */
	int8_t *panels;
} FlashWeights;

extern size_t flash_weights_size(int rows, int columns);

/* Point `weights` into flash_weights_size() bytes, zeroed or filled earlier. */
extern void flash_weights_attach(FlashWeights *weights, void *memory, int rows, int columns);

/* Or give them zeroed memory of their own, and free it. */
extern FlashWeights flash_weights_create(int rows, int columns);
extern void flash_weights_free(FlashWeights *weights);

extern void flash_weights_set_row(FlashWeights *weights, int row, const float *values);

/* Scratch memory that the two functions below need for `count` inputs. */
extern size_t flash_weights_scratch_size(const FlashWeights *weights, int count);

/* products[i * rows + r] = row r . the direction of sketch i */
extern void flash_weights_apply(const FlashWeights *weights, const FlashKernels *kernels,
								const FlashSketchArray *sketches, void *scratch, float *products);

/* The same for one direction, which is rounded to 8 bits. */
extern void flash_weights_apply_direction(const FlashWeights *weights, const FlashKernels *kernels,
										  const float *direction, void *scratch, float *products);

#endif
