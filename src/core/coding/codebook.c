#include "core/coding/codebook.h"

#include <float.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/*
 * Table entries saturate at this multiple of the mean entry. Comparisons that matter are between
 * near rows, which pick small entries, so those get the resolution.
 */
#define SATURATION 3

/* Rows that k-means++ draws its seeds from. */
#define SEED_ROWS 256

/* Centroids whose distances are summed at a time, in registers. */
#define HELD_CENTROIDS 8

typedef float SubspaceValues[FLASH_MAX_SUBSPACES];
typedef float UnitValues
	__attribute__((vector_size(FLASH_SUBSPACE_UNIT * sizeof(float)), aligned(4), may_alias));

static inline float *
centroid_row(const FlashCodebook *codebook, int centroid)
{
	return codebook->centroids + (size_t) centroid * flash_row_length(codebook);
}

/* The squared distance between two rows in each subspace. */
static inline void
subspace_distances(const FlashCodebook *codebook, const float *a, const float *b,
				   float *restrict distances)
{
	int subspaces = codebook->subspaces;

	for (int s = 0; s < subspaces; s++)
		distances[s] = (a[s] - b[s]) * (a[s] - b[s]);
	for (int j = 1; j < codebook->subspace_dims; j++)
	{
		a += subspaces;
		b += subspaces;
		for (int s = 0; s < subspaces; s++)
			distances[s] += (a[s] - b[s]) * (a[s] - b[s]);
	}
}

/*
 * The nearest centroid in each subspace, in the low four bits of its squared distance. Distances
 * order as their bit patterns do, so one integer minimum finds both.
 */
FLASH_VECTORISED static void
nearest_centroids(const FlashCodebook *codebook, const float *row, int32_t *restrict nearest)
{
	size_t length = flash_row_length(codebook);

	for (int s = 0; s < codebook->subspaces; s += FLASH_SUBSPACE_UNIT)
	{
		int32_t least[FLASH_SUBSPACE_UNIT];

		for (int lane = 0; lane < FLASH_SUBSPACE_UNIT; lane++)
			least[lane] = INT32_MAX;
		for (int first = 0; first < FLASH_CENTROIDS; first += HELD_CENTROIDS)
		{
			UnitValues sums[HELD_CENTROIDS] = {0};

			for (size_t j = s; j < length; j += codebook->subspaces)
			{
#pragma GCC unroll 8
				for (int c = 0; c < HELD_CENTROIDS; c++)
				{
					UnitValues difference = *(const UnitValues *) (row + j) -
											*(UnitValues *) (centroid_row(codebook, first + c) + j);

					sums[c] += difference * difference;
				}
			}
#pragma GCC unroll 8
			for (int c = 0; c < HELD_CENTROIDS; c++)
			{
				int32_t bits[FLASH_SUBSPACE_UNIT];

				memcpy(bits, &sums[c], sizeof(bits));
#pragma omp simd
				for (int lane = 0; lane < FLASH_SUBSPACE_UNIT; lane++)
					least[lane] = FLASH_MIN(least[lane], (bits[lane] & ~15) | (first + c));
			}
		}
		memcpy(nearest + s, least, sizeof(least));
	}
}

float
flash_codebook_encode(const FlashCodebook *codebook, const float *row, uint8_t *restrict code)
{
	int half = codebook->subspaces / 2;
	int32_t nearest[FLASH_MAX_SUBSPACES];
	SubspaceValues distances;
	float error = 0;

	nearest_centroids(codebook, row, nearest);
	for (int i = 0; i < half; i++)
		code[i] = (uint8_t) ((nearest[i] & 15) | (nearest[half + i] & 15) << 4);
	memcpy(distances, nearest, sizeof(float) * 2 * half);
#pragma omp simd reduction(+ : error)
	for (int s = 0; s < 2 * half; s++)
		error += distances[s];
	return error;
}

float
flash_codebook_product(const FlashCodebook *codebook, const float *row, const uint8_t *code)
{
	size_t half = codebook->subspaces / 2;
	float product = 0;

	for (size_t i = 0; i < half; i++)
	{
		const float *low = centroid_row(codebook, code[i] & 15);
		const float *high = centroid_row(codebook, code[i] >> 4) + half;
		float part = 0;

		for (size_t j = i; j < (size_t) flash_row_length(codebook); j += codebook->subspaces)
			part += row[j] * low[j] + row[half + j] * high[j];
		product += part;
	}
	return product;
}

/* Seed one centroid of subspace `s` with a row drawn in proportion to its gap from the others. */
static void
draw_seed(FlashCodebook *codebook, int centroid, int s, const float *rows, int count,
		  const SubspaceValues *gaps, uint64_t *random)
{
	size_t length = flash_row_length(codebook);
	double remaining = 0;
	int pick = 0;

	for (int i = 0; i < count; i++)
		remaining += gaps[i][s];
	remaining *= flash_random_fraction(random);
	while (pick < count - 1 && (remaining -= gaps[pick][s]) >= 0)
		pick++;
	for (size_t j = s; j < length; j += codebook->subspaces)
		centroid_row(codebook, centroid)[j] = rows[pick * length + j];
}

/* k-means++ (Arthur and Vassilvitskii, 2007). */
static void
seed_centroids(FlashCodebook *codebook, const float *rows, int count)
{
	SubspaceValues *gaps = flash_alloc(sizeof(SubspaceValues) * count);
	SubspaceValues distances;
	uint64_t random = 1;

	for (int i = 0; i < count; i++)
		for (int s = 0; s < codebook->subspaces; s++)
			gaps[i][s] = FLT_MAX;
	for (int c = 0; c < FLASH_CENTROIDS; c++)
	{
		for (int s = 0; s < codebook->subspaces; s++)
			draw_seed(codebook, c, s, rows, count, gaps, &random);
		for (int i = 0; i < count; i++)
		{
			subspace_distances(codebook, rows + (size_t) i * flash_row_length(codebook),
							   centroid_row(codebook, c), distances);
			for (int s = 0; s < codebook->subspaces; s++)
				gaps[i][s] = FLASH_MIN(gaps[i][s], distances[s]);
		}
	}
	flash_free(gaps);
}

/* Move each centroid to the mean of its rows. A cell holds a row count and then their sum. */
static void
move_centroids(FlashCodebook *codebook, const float *rows, int count, float *cells)
{
	size_t subspaces = codebook->subspaces;
	size_t subspace_dims = codebook->subspace_dims;
	int32_t nearest[FLASH_MAX_SUBSPACES];

	memset(cells, 0, sizeof(float) * subspaces * FLASH_CENTROIDS * (subspace_dims + 1));
	for (int i = 0; i < count; i++, rows += subspaces * subspace_dims)
	{
		nearest_centroids(codebook, rows, nearest);
		for (size_t s = 0; s < subspaces; s++)
		{
			float *cell = cells + (s * FLASH_CENTROIDS + (nearest[s] & 15)) * (subspace_dims + 1);

			cell[0]++;
			for (size_t j = 0; j < subspace_dims; j++)
				cell[j + 1] += rows[j * subspaces + s];
		}
	}
	for (size_t s = 0; s < subspaces; s++)
		for (int c = 0; c < FLASH_CENTROIDS; c++, cells += subspace_dims + 1)
			for (size_t j = 0; j < subspace_dims && cells[0] > 0; j++)
				centroid_row(codebook, c)[j * subspaces + s] = cells[j + 1] / cells[0];
}

void
flash_codebook_train(FlashCodebook *codebook, const float *rows, int count, int iterations)
{
	float *cells = flash_alloc(sizeof(float) * codebook->subspaces * FLASH_CENTROIDS *
							   (codebook->subspace_dims + 1));

	seed_centroids(codebook, rows, FLASH_MIN(count, SEED_ROWS));
	for (int i = 0; i < iterations; i++)
	{
		flash_poll();
		move_centroids(codebook, rows, count, cells);
	}
	flash_free(cells);
}

static inline uint8_t
table_entry(float value)
{
	return (uint8_t) (value < FLASH_MAX_TABLE_ENTRY ? value + 0.5F : FLASH_MAX_TABLE_ENTRY);
}

static float
table_scale(float largest, float mean)
{
	float top = FLASH_MIN(largest, SATURATION * mean);

	return top > 1e-30F ? FLASH_MAX_TABLE_ENTRY / top : 0;
}

/*
 * Distances to each centroid, less the smallest in its subspace, which ranks nothing.
 * Returns the sum of those.
 */
FLASH_VECTORISED static float
query_distances(const FlashCodebook *codebook, const float *query, bool inner_product,
				SubspaceValues *restrict values)
{
	int subspaces = codebook->subspaces;
	SubspaceValues least;
	float offset = 0;

	for (int c = 0; c < FLASH_CENTROIDS; c++)
	{
		const float *centroid = centroid_row(codebook, c);

		if (inner_product)
		{
			memset(values[c], 0, sizeof(float) * subspaces);
			for (int j = 0; j < codebook->subspace_dims * subspaces; j += subspaces)
				for (int s = 0; s < subspaces; s++)
					values[c][s] -= query[j + s] * centroid[j + s];
		}
		else
			subspace_distances(codebook, query, centroid, values[c]);
		for (int s = 0; s < subspaces; s++)
			least[s] = c == 0 ? values[c][s] : FLASH_MIN(least[s], values[c][s]);
	}
	for (int c = 0; c < FLASH_CENTROIDS; c++)
		for (int s = 0; s < subspaces; s++)
			values[c][s] -= least[s];
#pragma omp simd reduction(+ : offset)
	for (int s = 0; s < subspaces; s++)
		offset += least[s];
	return offset;
}

FlashTableScale
flash_codebook_query_table(const FlashCodebook *codebook, const float *query, bool inner_product,
						   uint8_t *restrict table)
{
	int subspaces = codebook->subspaces;
	SubspaceValues values[FLASH_CENTROIDS];
	float largest = 0;
	float sum = 0;
	float offset = query_distances(codebook, query, inner_product, values);
	float scale;

	for (int c = 0; c < FLASH_CENTROIDS; c++)
#pragma omp simd reduction(+ : sum) reduction(max : largest)
		for (int s = 0; s < subspaces; s++)
		{
			sum += values[c][s];
			largest = FLASH_MAX(largest, values[c][s]);
		}

	/* Even the best rows by inner product pick middling entries, so none may saturate. */
	scale =
		table_scale(largest, inner_product ? largest : sum / (float) (subspaces * FLASH_CENTROIDS));
	for (int s = 0; s < subspaces; s++)
		for (int c = 0; c < FLASH_CENTROIDS; c++)
			*table++ = table_entry(values[c][s] * scale);
	return (FlashTableScale){scale > 0 ? 1 / scale : 0, offset};
}

float
flash_codebook_sdt(const FlashCodebook *codebook, uint8_t *sdt)
{
	const int pairs = FLASH_CENTROIDS * FLASH_CENTROIDS;
	SubspaceValues *values = flash_alloc(sizeof(SubspaceValues) * pairs);
	float largest = 0;
	float sum = 0;
	float scale;

	for (int pair = 0; pair < pairs; pair++)
	{
		subspace_distances(codebook, centroid_row(codebook, pair / FLASH_CENTROIDS),
						   centroid_row(codebook, pair % FLASH_CENTROIDS), values[pair]);
		for (int s = 0; s < codebook->subspaces; s++)
		{
			sum += values[pair][s];
			largest = FLASH_MAX(largest, values[pair][s]);
		}
	}
	scale = table_scale(largest, sum / (float) (codebook->subspaces * pairs));
	for (int s = 0; s < codebook->subspaces; s++)
		for (int pair = 0; pair < pairs; pair++)
		{
			uint8_t entry = table_entry(values[pair][s] * scale);

			*sdt++ = pair / FLASH_CENTROIDS == pair % FLASH_CENTROIDS ? 0 : FLASH_MAX(entry, 1);
		}
	flash_free(values);
	return scale;
}

int
flash_code_distance(const uint8_t *table, const uint8_t *code, int code_bytes)
{
	int sum = 0;

	for (int i = 0; i < code_bytes; i++)
		sum += table[i * FLASH_CENTROIDS + (code[i] & 15)] +
			   table[(code_bytes + i) * FLASH_CENTROIDS + (code[i] >> 4)];
	return sum;
}
