/*
 * An eigendecomposition cannot be cancelled and takes cubic time, so it is only ever applied to a
 * small matrix. With many coordinates, a randomised range finder (Halko, Martinsson and Tropp,
 * 2011) first cuts them down to a few more than the components wanted.
 */
#include "core/train/pca.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/train/algebra.h"

/* Beyond this, the cubic cost of a whole decomposition exceeds that of subspace iteration. */
#define MAX_DIRECT_COORDINATES 1024
/* Extra directions in that iteration. With fewer, the last components come out rough. */
#define OVERSAMPLING 32
#define POWER_ITERATIONS 2

/* An orthonormal basis, of `size` rows, that holds most of the sample's variance. */
static float *
find_range(FlashSample *sample, int size, float *reduced)
{
	int coordinates = sample->sketches.format.coordinates;
	size_t entries = (size_t) size * coordinates;
	float *basis = flash_alloc(sizeof(float) * entries);
	uint64_t random = 1;

	for (size_t i = 0; i < entries; i++)
		basis[i] = (float) flash_random_fraction(&random) - 0.5F;
	for (int iteration = 0; iteration < POWER_ITERATIONS; iteration++)
	{
		float *next = flash_alloc_zero(sizeof(float) * entries);

		for (int first = 0; first < sample->count; first += FLASH_SAMPLE_CHUNK)
		{
			int rows = flash_sample_decode(sample, first, sample->count);

			flash_multiply_transposed(sample->chunk, basis, rows, size, coordinates, reduced);
			flash_add_outer_products(reduced, sample->chunk, size, coordinates, rows, next);
		}
		flash_free(basis);
		basis = next;
		flash_orthonormalise(basis, size, coordinates);
	}
	return basis;
}

/* The eigenvectors of the sample's second moments, within `basis` if there is one. */
static float *
decompose(FlashSample *sample, const float *basis, int size, float *reduced)
{
	int coordinates = sample->sketches.format.coordinates;
	float *moments = flash_alloc_zero(sizeof(float) * size * size);

	for (int first = 0; first < sample->count; first += FLASH_SAMPLE_CHUNK)
	{
		int rows = flash_sample_decode(sample, first, sample->count);

		if (basis != NULL)
			flash_multiply_transposed(sample->chunk, basis, rows, size, coordinates, reduced);
		flash_add_moments(basis ? reduced : sample->chunk, size, rows, moments);
	}
	if (flash_eigenvectors(moments, size))
		return moments;
	flash_free(moments);
	return NULL;
}

float *
flash_pca(FlashSample *sample, int components)
{
	int coordinates = sample->sketches.format.coordinates;
	int size = components + OVERSAMPLING;
	float *result = NULL;
	float *reduced;
	float *basis;
	float *vectors;

	if (coordinates <= FLASH_MAX(MAX_DIRECT_COORDINATES, size))
		return decompose(sample, NULL, coordinates, NULL);

	reduced = flash_alloc(sizeof(float) * FLASH_SAMPLE_CHUNK * size);
	basis = find_range(sample, size, reduced);
	vectors = decompose(sample, basis, size, reduced);
	if (vectors != NULL)
	{
		result = flash_alloc(sizeof(float) * components * coordinates);
		flash_multiply(vectors, basis, components, coordinates, size, result);
		flash_free(vectors);
	}
	flash_free(basis);
	flash_free(reduced);
	return result;
}
