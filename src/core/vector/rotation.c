/*
 * A round flips signs at random and then applies log2(length) perfect-shuffle butterflies. For a
 * power of two that is the Walsh-Hadamard transform; for any other length it is still orthogonal,
 * so no vector has to be padded to a power of two.
 */
#include "core/vector/rotation.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Of sign flips and butterflies. One leaves a sparse vector with few distinct magnitudes. */
#define ROUNDS 2

void
flash_rotation_init(FlashRotation *rotation, int length)
{
	uint64_t random = (uint64_t) length;
	uint64_t signs = 0;
	float scale;

	FLASH_ASSERT(length > 0 && length % 4 == 0);
	rotation->kernels = flash_kernels(FLASH_SIMD_AUTO);
	rotation->length = length;
	rotation->stages = 2;
	while ((1 << rotation->stages) < length)
		rotation->stages += 2;
	scale = ldexpf(1, -rotation->stages / 2);

	rotation->factors = flash_alloc(sizeof(float) * length * (ROUNDS + 1));
	rotation->scratch = rotation->factors + length * ROUNDS;
	for (int i = 0; i < length * ROUNDS; i++, signs >>= 1)
	{
		if (i % 64 == 0)
			signs = flash_random(&random);
		rotation->factors[i] = scale * (float) (1 - 2 * (int) (signs & 1));
	}
}

void
flash_rotation_free(FlashRotation *rotation)
{
	flash_free(rotation->factors);
}

FLASH_VECTORISED static void
flip_signs(float *restrict values, const float *restrict factors, int length)
{
	for (int i = 0; i < length; i++)
		values[i] *= factors[i];
}

/* With an even number of rounds, the last pass writes to `values`. */
void
flash_rotate(const FlashRotation *rotation, float *values)
{
	float *buffers[] = {values, rotation->scratch};
	int pass = 0;

	for (int round = 0; round < ROUNDS; round++)
	{
		flip_signs(buffers[pass % 2], rotation->factors + round * rotation->length,
				   rotation->length);
		for (int stage = 0; stage < rotation->stages; stage += 2, pass++)
			rotation->kernels->butterflies(buffers[pass % 2], buffers[1 - pass % 2],
										   rotation->length / 4);
	}
}
