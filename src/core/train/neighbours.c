#include "core/train/neighbours.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Put `row` into a list that is sorted by `distances`, if it is nearer than the last entry. */
static inline void
offer(int *rows, float *distances, int count, int row, float distance)
{
	int position = count - 1;

	if (distance >= distances[position])
		return;
	for (; position > 0 && distances[position - 1] > distance; position--)
	{
		rows[position] = rows[position - 1];
		distances[position] = distances[position - 1];
	}
	rows[position] = row;
	distances[position] = distance;
}

FlashNeighbours
flash_sample_neighbours(FlashSample *sample, int rows)
{
	int queries = FLASH_MIN(rows, FLASH_MAX_SAMPLE_QUERIES);
	int count = FLASH_MIN(rows - 1, FLASH_MAX_SAMPLE_NEIGHBOURS);
	int *lists = flash_alloc_zero(sizeof(int) * queries * FLASH_MAX_SAMPLE_NEIGHBOURS);
	float *distances = flash_alloc(sizeof(float) * queries * FLASH_MAX_SAMPLE_NEIGHBOURS);
	float *products = flash_alloc(sizeof(float) * queries * FLASH_SAMPLE_CHUNK);
	FlashWeights weights;

	for (int i = 0; i < queries * count; i++)
		distances[i] = INFINITY;
	flash_sample_decode(sample, rows - queries, rows);
	weights = flash_sample_weights(sample, sample->chunk, queries);

	for (int first = 0; first < rows && count > 0; first += FLASH_SAMPLE_CHUNK)
	{
		int end = FLASH_MIN(first + FLASH_SAMPLE_CHUNK, rows);

		flash_sample_multiply(sample, first, end, &weights, queries, products);
		for (int i = 0; i < end - first; i++)
		{
			float square = flash_sample_square(sample, first + i);

			for (int q = 0; q < queries; q++)
				if (first + i != rows - queries + q)
					offer(lists + q * count, distances + q * count, count, first + i,
						  square - 2 * products[i * queries + q]);
		}
	}
	flash_free(products);
	flash_weights_free(&weights);
	flash_free(distances);
	return (FlashNeighbours){queries, count, lists};
}

double
flash_sample_hubness(FlashSample *sample)
{
	FlashNeighbours neighbours = flash_sample_neighbours(sample, sample->count);
	int entries = neighbours.queries * neighbours.count;
	uint8_t *occurrences = flash_alloc_zero(sample->count);
	double shared = 0;

	for (int i = 0; i < entries; i++)
		shared += occurrences[neighbours.rows[i]]++;
	flash_free(occurrences);
	flash_free(neighbours.rows);
	return entries > 0 ? 2 * shared * sample->count / entries / (entries - neighbours.count) : 1;
}
