#include "vectors.h"

#include <math.h>
#include <string.h>

#include "host.h"

#define LATENT_DIMENSIONS 12
#define CLUSTERS 8
#define ORIGINALS 5

const char *const flash_spread_names[] = {
	"Gaussian", "embedded",          "sparse",      "offset", "huge",     "tiny",    "uneven",
	"zero",     "tightly clustered", "half-copied", "equal",  "lopsided", "timeline"};
const FlashMetric *const flash_metrics[] = {&flash_l2_metric, &flash_ip_metric,
											&flash_cosine_metric, &flash_l1_metric};

const char *
flash_metric_name(const FlashMetric *metric)
{
	return metric->by_product   ? "inner product"
		   : metric->normalised ? "cosine"
		   : metric->bound_only ? "L1"
								: "L2";
}

float
flash_random_normal(uint64_t *random)
{
	uint64_t bits = flash_random(random);

	return (float) ((bits & 0xfffff) + (bits >> 20 & 0xfffff) + (bits >> 44)) * 0x1p-19F - 3;
}

uint8_t *
flash_random_bytes(uint64_t *random, size_t size, int mask)
{
	uint8_t *bytes = flash_alloc(size);

	for (size_t i = 0; i < size; i++)
		bytes[i] = (uint8_t) (flash_random(random) & mask);
	return bytes;
}

/* A fixed Gaussian vector for each `seed`. */
static void
add_direction(float *vector, int dimensions, uint64_t seed, float factor)
{
	for (int i = 0; i < dimensions; i++)
		vector[i] += factor * flash_random_normal(&seed);
}

static void
draw_embedded(float *vector, int dimensions, uint64_t *random)
{
	add_direction(vector, dimensions, flash_random_below(random, CLUSTERS), 1.5F);
	for (int axis = 0; axis < LATENT_DIMENSIONS; axis++)
		add_direction(vector, dimensions, CLUSTERS + axis, flash_random_normal(random));
	add_direction(vector, dimensions, flash_random(random), 0.3F);
}

static void
draw(FlashSpread spread, float *vector, int dimensions, uint64_t *random)
{
	uint64_t seed = flash_random(random);

	switch (spread)
	{
		case FLASH_GAUSSIAN:
			add_direction(vector, dimensions, seed, 1);
			break;
		case FLASH_EMBEDDED:
		case FLASH_COPIES:
			draw_embedded(vector, dimensions, random);
			break;
		case FLASH_SPARSE:
			for (int i = flash_random_below(random, 3); i >= 0; i--)
			{
				int position = flash_random_below(random, dimensions);

				vector[position] = flash_random_normal(random);
			}
			break;
		case FLASH_OFFSET:
			add_direction(vector, dimensions, 0, 1000);
			add_direction(vector, dimensions, seed, 1);
			break;
		case FLASH_HUGE:
			add_direction(vector, dimensions, seed, 1e38F);
			break;
		case FLASH_TINY:
			add_direction(vector, dimensions, seed, 1e-38F);
			break;
		case FLASH_UNEVEN:
			add_direction(vector, dimensions, seed, powf(10, flash_random_normal(random)));
			break;
		case FLASH_ZERO:
			break;
		case FLASH_TIGHT:
			add_direction(vector, dimensions, flash_random_below(random, CLUSTERS), 1);
			add_direction(vector, dimensions, seed, 1e-3F);
			break;
		case FLASH_LOPSIDED:
			add_direction(vector, dimensions, seed, expf(0.3F * flash_random_normal(random)));
			break;
		case FLASH_TIMELINE:
			add_direction(vector, dimensions, seed, 1);
			vector[0] = (float) (1e4 * flash_random_fraction(random));
			break;
		case FLASH_EQUAL:
			add_direction(vector, dimensions, 0, 1);
			break;
	}
}

FlashVectors
flash_vectors(FlashSpread spread, int rows, int dimensions)
{
	size_t bytes = sizeof(float) * dimensions;
	FlashVectors vectors = {rows, dimensions, flash_alloc_zero(bytes * (rows + FLASH_QUERIES))};
	uint64_t random = flash_mix(dimensions);

	for (int i = 0; i < rows + FLASH_QUERIES; i++)
		if (spread == FLASH_COPIES && i >= ORIGINALS && i < rows && i % 2 == 1)
			memcpy(flash_vector(&vectors, i), flash_vector(&vectors, i % ORIGINALS), bytes);
		else
			draw(spread, flash_vector(&vectors, i), dimensions, &random);
	return vectors;
}

double
flash_true_distance(const FlashMetric *metric, const float *a, const float *b, int dimensions)
{
	double sum = 0;
	double square_a = 0;
	double square_b = 0;

	for (int i = 0; i < dimensions; i++)
	{
		double x = a[i];
		double y = b[i];

		if (metric == &flash_l2_metric)
			sum += (x - y) * (x - y);
		else
			sum += metric == &flash_l1_metric ? fabs(x - y) : -x * y;
		square_a += x * x;
		square_b += y * y;
	}
	if (metric == &flash_cosine_metric)
		return FLASH_MAX(0, 1 + sum / sqrt(square_a * square_b));
	return metric == &flash_l2_metric ? sqrt(sum) : sum;
}
