#include "pq.h"

#include <string.h>

#include "baseline.h"
#include "core/base/arithmetic.h"
#include "host.h"

#define CENTROIDS 256
#define ITERATIONS 8

/* Centroids measured at a time: few enough for their sums to stay in registers. */
#define TILE 64

typedef struct Pq
{
	Baseline baseline;
	float *centroids; /* for each dimension, that coordinate of its subspace's centroids */
	uint16_t *sdt;    /* for each subspace, the distances between its centroids */
} Pq;

typedef struct Span
{
	int first;
	int end;
} Span;

static Span
dimensions_of(const Pq *pq, int subspace)
{
	int dimensions = pq->baseline.method.base->dimensions;
	int subspaces = (int) pq->baseline.code_size;

	return (Span){subspace * dimensions / subspaces, (subspace + 1) * dimensions / subspaces};
}

/* Coordinate i of the point is at point[i * stride]. */
static void
measure_centroids(const Pq *pq, Span span, const float *point, int stride, float *distances)
{
	for (int first = 0; first < CENTROIDS; first += TILE)
	{
		float sums[TILE] = {0};

		for (int i = span.first; i < span.end; i++)
			for (int c = 0; c < TILE; c++)
			{
				float difference = pq->centroids[i * CENTROIDS + first + c] - point[i * stride];

				sums[c] += difference * difference;
			}
		memcpy(distances + first, sums, sizeof(sums));
	}
}

/* Distances order as their bit patterns do, and the lowest byte can be spared for the centroid. */
static uint8_t
nearest_centroid(const Pq *pq, Span span, const float *vector, float *distances)
{
	int32_t least = INT32_MAX;

	measure_centroids(pq, span, vector, 1, distances);
	for (int c = 0; c < CENTROIDS; c++)
	{
		int32_t bits;

		memcpy(&bits, &distances[c], sizeof(bits));
		least = FLASH_MIN(least, (bits & ~UINT8_MAX) | c);
	}
	return (uint8_t) least;
}

static void
round_distances(const Pq *pq, const float *distances, float origin, uint16_t *entries)
{
	float scale = (float) pq->baseline.method.scale;

	for (int c = 0; c < CENTROIDS; c++)
	{
		float entry = (distances[c] - origin) * scale + 0.5F;

		entries[c] = (uint16_t) FLASH_CLAMP(entry, 0, FLASH_FAR);
	}
}

/* One round of Lloyd's algorithm. A centroid that is nearest to no row stays where it is. */
static void
move_centroids(Pq *pq, Span span, const Vectors *sample)
{
	float *sums = flash_alloc_zero(sizeof(float) * CENTROIDS * (span.end - span.first));
	int members[CENTROIDS] = {0};
	float distances[CENTROIDS];

	for (int row = 0; row < sample->count; row++)
	{
		const float *vector = flash_vector_at(sample, row);
		int c = nearest_centroid(pq, span, vector, distances);

		members[c]++;
		for (int i = span.first; i < span.end; i++)
			sums[(i - span.first) * CENTROIDS + c] += vector[i];
	}
	for (int i = span.first; i < span.end; i++)
		for (int c = 0; c < CENTROIDS; c++)
			if (members[c] > 0)
				pq->centroids[i * CENTROIDS + c] =
					sums[(i - span.first) * CENTROIDS + c] / (float) members[c];
	flash_free(sums);
}

static void
train_subspace(Pq *pq, int subspace)
{
	Vectors sample = flash_training_rows(pq->baseline.method.base);
	Span span = dimensions_of(pq, subspace);
	float distances[CENTROIDS];

	for (int c = 0; c < CENTROIDS; c++)
		for (int i = span.first; i < span.end; i++)
			pq->centroids[i * CENTROIDS + c] = flash_vector_at(&sample, c % sample.count)[i];
	for (int iteration = 0; iteration < ITERATIONS; iteration++)
		move_centroids(pq, span, &sample);
	for (int c = 0; c < CENTROIDS; c++)
	{
		measure_centroids(pq, span, pq->centroids + c, CENTROIDS, distances);
		round_distances(pq, distances, 0, pq->sdt + (subspace * CENTROIDS + c) * CENTROIDS);
	}
}

static void
encode(const Baseline *baseline, const float *vectors, int count, uint8_t *codes)
{
	const Pq *pq = (const Pq *) baseline;
	int subspaces = (int) baseline->code_size;
	float distances[CENTROIDS];

	for (int s = 0; s < subspaces; s++)
		for (int i = 0; i < count; i++)
			codes[i * subspaces + s] =
				nearest_centroid(pq, dimensions_of(pq, s),
								 vectors + i * baseline->method.base->dimensions, distances);
}

/*
 * ADC exceeds SDC by the vector's own coding error, and selection compares the one with the
 * other. So that error is taken off, which leaves the order of a walk as it was.
 */
static void
tabulate(const Baseline *baseline, const float *vector, void *table)
{
	const Pq *pq = (const Pq *) baseline;
	float distances[CENTROIDS];

	for (int s = 0; s < (int) baseline->code_size; s++)
	{
		int own = nearest_centroid(pq, dimensions_of(pq, s), vector, distances);

		round_distances(pq, distances, distances[own], (uint16_t *) table + s * CENTROIDS);
	}
}

static float
from_table(const Baseline *baseline, const void *table, const void *code)
{
	const uint16_t *entries = table;
	const uint8_t *words = code;
	uint32_t sum = 0;

#pragma GCC unroll 8
	for (size_t s = 0; s < baseline->code_size; s++)
		sum += entries[s * CENTROIDS + words[s]];
	return (float) sum;
}

static float
between_codes(const Baseline *baseline, const void *from, const void *code)
{
	const uint16_t *sdt = ((const Pq *) baseline)->sdt;
	const uint8_t *a = from;
	const uint8_t *b = code;
	uint32_t sum = 0;

#pragma GCC unroll 8
	for (size_t s = 0; s < baseline->code_size; s++)
		sum += sdt[(s * CENTROIDS + a[s]) * CENTROIDS + b[s]];
	return (float) sum;
}

Method *
flash_make_pq(const Vectors *base, CodeShape shape, const FlashKernels *kernels)
{
	Pq *pq = flash_baseline_create(sizeof(Pq), base);
	Baseline *baseline = &pq->baseline;
	int subspaces = FLASH_CLAMP(shape.subspaces, 1, base->dimensions);
	size_t centroids_size = sizeof(float) * CENTROIDS * base->dimensions;

	baseline->method.shape.subspaces = subspaces;
	baseline->method.outside_bytes = centroids_size;
	baseline->code_size = subspaces;
	baseline->encode = encode;
	baseline->between_codes = between_codes;
	baseline->table_size = sizeof(uint16_t) * CENTROIDS * subspaces;
	baseline->tabulate = tabulate;
	baseline->from_table = from_table;

	pq->centroids = flash_alloc(centroids_size);
	pq->sdt = flash_alloc(baseline->table_size * CENTROIDS);
#pragma omp parallel for schedule(dynamic)
	for (int subspace = 0; subspace < subspaces; subspace++)
		train_subspace(pq, subspace);
	return flash_baseline_finish(baseline, kernels);
}
