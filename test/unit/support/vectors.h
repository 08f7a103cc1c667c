/* Seeded sets of vectors, and their true distances. */
#ifndef FLASH_TEST_VECTORS_H
#define FLASH_TEST_VECTORS_H

#include "core/base/arithmetic.h"
#include "core/vector/point.h"

/* Every set ends with this many vectors that are not rows, to serve as queries. */
#define FLASH_QUERIES 30

typedef enum FlashSpread
{
	FLASH_GAUSSIAN,
	FLASH_EMBEDDED, /* overlapping clusters of low local dimension, like real embeddings */
	FLASH_SPARSE,   /* up to three elements are not zero */
	FLASH_OFFSET,   /* Gaussian, a thousand deviations from the origin */
	FLASH_HUGE,     /* elements of about 1e38 */
	FLASH_TINY,     /* elements of about 1e-38, many of them subnormal */
	FLASH_UNEVEN,   /* lengths that span six orders of magnitude */
	FLASH_ZERO,
	FLASH_TIGHT,  /* eight clusters, each far smaller than codes resolve */
	FLASH_COPIES, /* embedded, but every other row is a copy of one of five */
	FLASH_EQUAL,
	FLASH_LOPSIDED, /* Gaussian directions, and lengths that differ severalfold */
	FLASH_TIMELINE, /* one element ranges thousands of times as far as the others */
} FlashSpread;

typedef struct FlashVectors
{
	int rows;
	int dimensions;
	float *values;
} FlashVectors;

extern const char *const flash_spread_names[];

#define FLASH_METRICS 4

extern const FlashMetric *const flash_metrics[FLASH_METRICS];
extern const char *flash_metric_name(const FlashMetric *metric);

static inline float *
flash_vector(const FlashVectors *vectors, int index)
{
	return vectors->values + (size_t) index * vectors->dimensions;
}

static inline float *
flash_query(const FlashVectors *vectors, int query)
{
	return flash_vector(vectors, vectors->rows + query);
}

static inline int
flash_random_below(uint64_t *random, int limit)
{
	return (int) (flash_random(random) % limit);
}

/* Mean zero and variance one, near enough to Gaussian, and never beyond 3. */
extern float flash_random_normal(uint64_t *random);

/* `size` new bytes, each ANDed with `mask`. */
extern uint8_t *flash_random_bytes(uint64_t *random, size_t size, int mask);

extern FlashVectors flash_vectors(FlashSpread spread, int rows, int dimensions);

/* As the metric's operator defines it, in double precision. */
extern double flash_true_distance(const FlashMetric *metric, const float *a, const float *b,
								  int dimensions);

#endif
