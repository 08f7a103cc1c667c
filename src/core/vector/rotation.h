/*
 * A fixed, fast, pseudo-random rotation. It spreads any vector evenly over its coordinates, so
 * that they look Gaussian and one quantiser suits them all. It is a randomised Hadamard
 * transform, and part of the stored format.
 */
#ifndef FLASH_CORE_VECTOR_ROTATION_H
#define FLASH_CORE_VECTOR_ROTATION_H

#include "core/simd/kernels.h"

typedef struct FlashRotation
{
	const FlashKernels *kernels;
	int length;     /* a multiple of 4 */
	int stages;     /* butterflies in a round */
	float *factors; /* for each round, a sign and the round's scale for each coordinate */
	float *scratch;
} FlashRotation;

extern void flash_rotation_init(FlashRotation *rotation, int length);
extern void flash_rotation_free(FlashRotation *rotation);
extern void flash_rotate(const FlashRotation *rotation, float *values);

#endif
