/*
 * A metric says how an operator's distance follows from what sketches and codes can estimate, which
 * is the squared Euclidean distance between two points, or their product.
 */
#ifndef FLASH_CORE_VECTOR_METRIC_H
#define FLASH_CORE_VECTOR_METRIC_H

#include <stdbool.h>

typedef struct FlashMetric
{
	/* The distance is the negated product. Such a metric has no use for the methods. */
	bool by_product;

	/* Only a vector's direction counts. So points have length one, and zero has no distance. */
	bool normalised;

	/* The methods give only a lower bound of the distance, whose order is just a guide. */
	bool bound_only;

	/* The distance between points that are this far apart, squared; it must rise with that. */
	double (*from_square)(double square);
	double (*to_square)(double distance);

	/*
	 * Only for vectors of zeros and ones: the operator's very result, from the positions at which
	 * both of two have a one, and those at which either has.
	 */
	double (*from_overlap)(int both, int either);
} FlashMetric;

extern const FlashMetric flash_l2_metric, flash_ip_metric, flash_cosine_metric, flash_l1_metric;

#endif
