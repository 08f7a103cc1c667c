#include "vectors.h"

#include "core/base/arithmetic.h"
#include "host.h"

#define TRAINING_ROWS 4096

/* The floats in the widest register. The compiler would keep a wider sum in memory. */
#define LANES (__BIGGEST_ALIGNMENT__ / (int) sizeof(float))

/* One register, loaded at any alignment. */
typedef float Lanes __attribute__((vector_size(LANES * sizeof(float)), aligned(sizeof(float))));

Vectors
flash_training_rows(const Vectors *vectors)
{
	return (Vectors){vectors->values, FLASH_MIN(vectors->count, TRAINING_ROWS),
					 vectors->dimensions};
}

float *
flash_mean_vector(const Vectors *vectors)
{
	float *mean = flash_alloc_zero(sizeof(float) * vectors->dimensions);

	for (int row = 0; row < vectors->count; row++)
		for (int i = 0; i < vectors->dimensions; i++)
			mean[i] += flash_vector_at(vectors, row)[i] / (float) vectors->count;
	return mean;
}

static inline Lanes
squared_differences(const float *a, const float *b)
{
	Lanes difference = *(const Lanes *) a - *(const Lanes *) b;

	return difference * difference;
}

/* Four sums, so that one addition need not wait for the last. */
float
flash_squared_distance(const float *a, const float *b, int dimensions)
{
	Lanes first = {0};
	Lanes second = {0};
	Lanes third = {0};
	Lanes fourth = {0};
	float sum = 0;
	int i = 0;

	for (; i + 4 * LANES <= dimensions; i += 4 * LANES)
	{
		first += squared_differences(a + i, b + i);
		second += squared_differences(a + i + LANES, b + i + LANES);
		third += squared_differences(a + i + 2 * LANES, b + i + 2 * LANES);
		fourth += squared_differences(a + i + 3 * LANES, b + i + 3 * LANES);
	}
	first += second + third + fourth;
	for (int lane = 0; lane < LANES; lane++)
		sum += first[lane];
	for (; i < dimensions; i++)
		sum += (a[i] - b[i]) * (a[i] - b[i]);
	return sum;
}
