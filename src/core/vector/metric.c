#include "core/vector/metric.h"

#include <math.h>

static double
squared(double distance)
{
	return distance * distance;
}

/* Between points of length one, the square is 2 - 2 cosine. */
static double
halved(double square)
{
	return square / 2;
}

static double
doubled(double distance)
{
	return 2 * distance;
}

const FlashMetric flash_l2_metric = {.from_square = sqrt, .to_square = squared};
const FlashMetric flash_ip_metric = {.by_product = true};
const FlashMetric flash_cosine_metric = {
	.normalised = true, .from_square = halved, .to_square = doubled};
const FlashMetric flash_l1_metric = {.bound_only = true, .from_square = sqrt, .to_square = squared};
