#include "core/train/trial.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Enough to rank shapes within about 0.01 of agreement; the time is in proportion. */
#define MAX_ROWS 2048

/* A rough codebook ranks the shapes as a polished one would. */
#define ROUGH_ROWS 768
#define ROUGH_ITERATIONS 4

void
flash_trial_init(FlashTrial *trial, FlashSample *sample, const float *basis, int components,
				 int rank)
{
	int rows = FLASH_MIN(sample->count, MAX_ROWS);
	FlashWeights weights = flash_sample_weights(sample, basis, components);

	*trial = (FlashTrial){
		.rows = rows,
		.directions = sample->directions,
		.components = components,
		.rank = FLASH_MIN(rank, components),
		.neighbours = flash_sample_neighbours(sample, rows),
	};
	trial->scores = flash_alloc(sizeof(float) * rows * components);
	flash_sample_multiply(sample, 0, rows, &weights, components, trial->scores);
	flash_weights_free(&weights);
	for (int i = 0; i < rows; i++)
		trial->energy += flash_sample_square(sample, i);
}

void
flash_trial_free(FlashTrial *trial)
{
	flash_free(trial->scores);
	flash_free(trial->neighbours.rows);
}

/* A rotation takes whole quartets, so up to three of the last, weakest of these stay alone. */
static void
mix_components(float *values, int rows, size_t stride, int length)
{
	FlashRotation rotation;

	if (length < 4)
		return;
	flash_rotation_init(&rotation, length - length % 4);
	for (int i = 0; i < rows; i++)
		flash_rotate(&rotation, values + stride * i);
	flash_rotation_free(&rotation);
}

/*
 * Components are dealt to the subspaces back and forth, like cards. If there are fewer components
 * than subspaces, rotating them gives every subspace a direction of its own, and so a finer grid.
 */
float *
flash_shape_arrange(FlashShape shape, const float *source, int rows, size_t row_stride,
					size_t component_stride)
{
	size_t used = shape.subspaces;
	size_t padded = (size_t) 2 * flash_codeword_bytes(shape.subspaces);
	size_t subspace_dims = FLASH_DIVIDE_UP(shape.components, shape.subspaces);
	int length = (int) (used * subspace_dims);
	int leading = FLASH_MIN(flash_leading_components(shape.subspaces), length);
	float *values = flash_alloc_zero(sizeof(float) * rows * length);
	float *arranged = flash_alloc_zero(sizeof(float) * rows * padded * subspace_dims);

	for (size_t i = 0; i < (size_t) rows; i++)
		for (size_t k = 0; k < (size_t) shape.components; k++)
			values[i * length + k] = source[i * row_stride + k * component_stride];
	if (shape.rotated)
	{
		mix_components(values, rows, length, leading);
		mix_components(values + leading, rows, length, length - leading);
	}
	for (size_t round = 0; round < rows * subspace_dims; round++)
	{
		bool backward = round % subspace_dims % 2;

		for (size_t s = 0; s < used; s++)
			arranged[round * padded + s] = values[round * used + (backward ? used - 1 - s : s)];
	}
	flash_free(values);
	return arranged;
}

float
flash_trial_agreement(const FlashTrial *trial, const FlashCodebook *codebook, const float *arranged)
{
	FlashNeighbours neighbours = trial->neighbours;
	size_t length = flash_row_length(codebook);
	int code_bytes = codebook->subspaces / 2;
	uint8_t *codes = flash_alloc((size_t) trial->rows * code_bytes);
	uint8_t table[FLASH_MAX_TABLE_SIZE];
	int distances[FLASH_MAX_SAMPLE_NEIGHBOURS];
	int points = 0;
	int most = 0;

	for (size_t i = 0; i < (size_t) trial->rows; i++)
		flash_codebook_encode(codebook, arranged + i * length, codes + i * code_bytes);
	for (int q = 0; q < neighbours.queries; q++)
	{
		const float *query = arranged + (trial->rows - neighbours.queries + q) * length;
		const int *nearest = neighbours.rows + q * neighbours.count;

		flash_codebook_query_table(codebook, query, false, table);
		for (int far = 0; far < neighbours.count; far++)
		{
			distances[far] =
				flash_code_distance(table, codes + nearest[far] * code_bytes, code_bytes);
			for (int near = 0; near < far; near++, most += 2)
				points += (distances[near] < distances[far]) + (distances[near] <= distances[far]);
		}
	}
	flash_free(codes);
	return most > 0 ? (float) points / (float) most : 1;
}

float
flash_trial_run(const FlashTrial *trial, FlashShape shape)
{
	float *arranged = flash_shape_arrange(shape, trial->scores, trial->rows, trial->components, 1);
	FlashCodebook codebook = flash_codebook_shape(shape.subspaces, shape.components);
	float agreement;

	codebook.centroids = flash_alloc(sizeof(float) * FLASH_CENTROIDS * flash_row_length(&codebook));
	flash_codebook_train(&codebook, arranged, FLASH_MIN(trial->rows, ROUGH_ROWS), ROUGH_ITERATIONS);
	agreement = flash_trial_agreement(trial, &codebook, arranged);
	flash_free(codebook.centroids);
	flash_free(arranged);
	return agreement;
}

float
flash_trial_spacing(const FlashTrial *trial, int components)
{
	FlashNeighbours neighbours = trial->neighbours;
	size_t stride = trial->components;
	double squares[FLASH_MAX_SAMPLE_QUERIES];

	if (neighbours.count == 0)
		return 0;
	for (int q = 0; q < neighbours.queries; q++)
	{
		const float *query = trial->scores + (trial->rows - neighbours.queries + q) * stride;
		const float *nearest = trial->scores + neighbours.rows[q * neighbours.count] * stride;

		squares[q] = 0;
		for (int k = 0; k < components; k++)
			squares[q] += (query[k] - nearest[k]) * (query[k] - nearest[k]);
	}
	return (float) flash_nth_value(squares, neighbours.queries, neighbours.queries / 2);
}

float
flash_trial_variance_kept(const FlashTrial *trial, int components)
{
	double kept = 0;

	for (size_t i = 0; i < (size_t) trial->rows; i++)
	{
		const float *row = trial->scores + i * trial->components;

		kept += flash_dot(row, row, components);
	}
	return kept < trial->energy ? (float) (kept / trial->energy) : 1;
}
