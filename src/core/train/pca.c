/*
 * An eigendecomposition cannot be cancelled and takes cubic time, so it is only ever applied to a
 * small matrix. With many coordinates, a randomised range finder (Halko, Martinsson and Tropp,
 * 2011) first cuts them down to a few more than the components wanted.
 */
#include "core/train/pca.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/train/algebra.h"

/* Beyond this, the cubic cost of a whole decomposition exceeds that of finding the range. */
#define MAX_DIRECT_COORDINATES 1024
/* Extra directions in the range. With fewer, the last components come out rough. */
#define OVERSAMPLING 32

/*
 * An orthonormal basis, of `size` rows, that holds most of the sample's variance. Rows of the
 * sample already lean to its leading components, so one round of power iteration from them is
 * enough.
 */
static float *
find_range(FlashSample *sample, int size, float *reduced)
{
	size_t coordinates = sample->sketches.format.coordinates;
	float *basis = flash_alloc_zero(sizeof(float) * size * coordinates);
	FlashWeights start = flash_weights_create(size, (int) coordinates);

	for (int row = 0; row < FLASH_MIN(size, sample->count); row++)
	{
		flash_sample_decode(sample, row, row + 1);
		flash_weights_set_row(&start, row, sample->chunk);
	}
	for (int first = 0; first < sample->count; first += FLASH_SAMPLE_CHUNK)
	{
		int rows = flash_sample_decode(sample, first, sample->count);

		flash_sample_multiply(sample, first, first + rows, &start, size, reduced);
		flash_add_outer_products(reduced, sample->chunk, size, (int) coordinates, rows, basis);
	}
	flash_weights_free(&start);
	flash_orthonormalise(basis, size, (int) coordinates);
	return basis;
}

static int
numerical_rank(const FlashSample *sample, const float *eigenvalues, int count)
{
	double signal = 0;
	int rank = 0;

	for (int i = 0; i < sample->count; i++)
	{
		double error = flash_member_sketch(sample, i)->error;

		signal += flash_sample_square(sample, i) * (1 - error * error);
	}
	do
		signal -= eigenvalues[rank];
	while (++rank < count && signal > 0);
	return rank;
}

/* The eigenvectors of the sample's second moments, within `basis` if there is one. */
static float *
decompose(FlashSample *sample, const FlashWeights *basis, int size, float *reduced, int *rank)
{
	float *eigenvalues = flash_alloc(sizeof(float) * size);
	bool is_sound;
	float *moments = flash_alloc_zero(sizeof(float) * size * size);

	for (int first = 0; first < sample->count; first += FLASH_SAMPLE_CHUNK)
	{
		int end = FLASH_MIN(first + FLASH_SAMPLE_CHUNK, sample->count);

		if (basis != NULL)
			flash_sample_multiply(sample, first, end, basis, size, reduced);
		else
			flash_sample_decode(sample, first, end);
		flash_add_moments(basis ? reduced : sample->chunk, size, end - first, moments);
	}
	is_sound = flash_eigenvectors(moments, size, eigenvalues);
	*rank = numerical_rank(sample, eigenvalues, size);
	flash_free(eigenvalues);
	if (is_sound)
		return moments;
	flash_free(moments);
	return NULL;
}

float *
flash_pca(FlashSample *sample, int components, int *rank)
{
	int coordinates = sample->sketches.format.coordinates;
	int size = components + OVERSAMPLING;
	float *result = NULL;
	float *reduced;
	float *basis;
	FlashWeights weights;
	float *vectors;

	if (coordinates <= FLASH_MAX(MAX_DIRECT_COORDINATES, size))
		return decompose(sample, NULL, coordinates, NULL, rank);

	reduced = flash_alloc(sizeof(float) * FLASH_SAMPLE_CHUNK * size);
	basis = find_range(sample, size, reduced);
	weights = flash_sample_weights(sample, basis, size);
	vectors = decompose(sample, &weights, size, reduced, rank);
	flash_weights_free(&weights);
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
