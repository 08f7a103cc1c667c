#include "core/vector/probe.h"

#include <float.h>
#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* The bound lies this many standard deviations below the estimate. */
#define CONFIDENCE 2.5

/* A short vector's rotated coordinates repeat, and only about this many a dimension round apart. */
#define INDEPENDENT_COORDINATES 2

/* With sketch levels of at most 8 bits on 192 coordinates, or 4 on 3,584, sums fit 31 bits. */
#define MAX_QUERY_LEVEL 16383

/* Relative error of single-precision sums, ours and the operator's. */
#define ROUNDING 2e-6

/*
 * A sketch of floats is fine enough for that to matter. Roundings mostly cancel, and a vectorised
 * sum of so many terms is likely to be off by under one more.
 */
#define TERMS_PER_ROUNDING 32

/* A sketch's error is a weighted root of squares, which its parts' sum exceeds by at most this. */
#define ERROR_SUM 1.11

/* Roundings in rotating and centring, beside one for each term of the operator's sum. */
#define STEPS_OF_ROUNDING 32

/* ADSampling's significance parameter, as its authors recommend it, and its step in bytes. */
#define ABANDON_EPSILON 2.1
#define ABANDON_BYTES 64

FLASH_VECTORISED static int32_t
round_query(const float *direction, int count, float inverse_step, int16_t *restrict levels)
{
	int32_t sum = 0;

	for (int i = 0; i < count; i++)
	{
		float value = direction[i] * inverse_step;
		int32_t level = (int32_t) (value + copysignf(0.5F, value));

		levels[i] = (int16_t) level;
		sum += level;
	}
	return sum;
}

void
flash_probe_init(FlashProbe *probe, const FlashKernels *kernels, const FlashSpace *space,
				 FlashSketchFormat format, const FlashPoint *centre, FlashPoint *query)
{
	int count = space->coordinates;
	float largest;

	*probe = (FlashProbe){
		.kernels = kernels,
		.metric = space->metric,
		.format = format,
		.query = query,
		.levels = flash_alloc(sizeof(int16_t) * count),
		.centre_norm = centre->norm,
		.kept = (double) count / space->rotation.length,
		.dimensions = space->dimensions,
		.rounding = FLT_EPSILON * (1 + sqrt((double) space->dimensions / TERMS_PER_ROUNDING)),
		.noise = CONFIDENCE / sqrt(FLASH_MIN(count, INDEPENDENT_COORDINATES * space->dimensions)),
		.truncation = CONFIDENCE * sqrt(1.0 / count - 1.0 / space->rotation.length),
	};
	if (format.bits == FLASH_EXACT_BITS)
	{
		flash_point_to_bits(query, count, probe->bits);
		return;
	}
	if (space->metric->by_product)
		probe->centre_product =
			query->norm * centre->norm * flash_dot(query->direction, centre->direction, count);
	else
		flash_point_add(query, centre, -1, count);

	largest = flash_largest_magnitude(query->direction, count);
	probe->step = largest > 0 ? largest / MAX_QUERY_LEVEL : 1;
	probe->middle_product =
		(double) flash_middle_level(probe->format) *
		round_query(query->direction, count, (float) (1 / probe->step), probe->levels);
}

/* Under a normalised metric the operator subtracts from one, so its rounding is absolute. */
static double
least_distance(const FlashMetric *metric, double square, double rounding)
{
	return metric->from_square(FLASH_MAX(square, 0)) - (metric->normalised ? rounding : 0);
}

static FlashEstimate
from_squares(const FlashProbe *probe, double square, double bound)
{
	bound = least_distance(probe->metric, bound, ROUNDING);
	return (FlashEstimate){probe->metric->from_square(square), FLASH_MAX(bound, 0)};
}

/* `slack` is what rounding may change a sum over a vector by, as a share of its terms. */
static FlashEstimate
estimate_by_triangle(const FlashProbe *probe, const FlashSketch *sketch, double slack)
{
	const FlashPoint *query = probe->query;
	double square = flash_sketch_square(probe->format, sketch, query);
	double lengths = query->norm + sketch->norm;
	double error = ERROR_SUM * sketch->error * sketch->norm + query->error + FLT_EPSILON * lengths;
	double least = FLASH_MAX(sqrt(square * probe->kept * (1 - slack)) - error, 0);

	if (probe->metric->by_product)
	{
		double distance =
			-(probe->centre_product +
			  query->norm * flash_sketch_product(probe->format, sketch, query->direction));
		double reach = sketch->norm + probe->centre_norm;

		if (probe->kept < 1)
			return (FlashEstimate){distance, -INFINITY};
		return (FlashEstimate){
			distance, distance -
						  query->norm * (ERROR_SUM * sketch->error * sketch->norm + slack * reach) -
						  FLT_MIN};
	}
	return (FlashEstimate){probe->metric->from_square(square),
						   least_distance(probe->metric, least * least - FLT_MIN, slack)};
}

static FlashEstimate
estimate_from_levels(const FlashProbe *probe, const FlashSketch *sketch)
{
	const FlashPoint *query = probe->query;
	int32_t levels = probe->kernels->dot(probe->levels, sketch->levels,
										 flash_level_bytes(probe->format), probe->format.bits);
	double norm = sketch->norm;
	double lengths = query->norm * norm;
	double product = lengths * probe->step * sketch->step * (levels - probe->middle_product);
	double error = sketch->error * norm + query->error;
	double square;
	double margin = lengths * (CONFIDENCE * probe->step / 3 + ROUNDING);

	if (probe->metric->by_product)
	{
		double distance = -(product + probe->centre_product);

		margin += query->norm * (probe->noise * sketch->error * norm +
								 (probe->truncation + ROUNDING) * (norm + probe->centre_norm));
		return (FlashEstimate){distance, distance - margin};
	}
	square = query->norm * query->norm + norm * norm - 2 * product;
	square = FLASH_MAX(square, 0);
	margin += probe->noise * error * (sqrt(square) + error);
	return from_squares(probe, square,
						square * (1 - M_SQRT2 * probe->truncation - ROUNDING) - 2 * margin);
}

FLASH_VECTORISED static FlashEstimate
measure_bits(const FlashProbe *probe, const FlashSketch *sketch)
{
	int both = 0;
	int either = 0;
	double distance;

	for (int i = 0; i < flash_level_bytes(probe->format); i += sizeof(uint32_t))
	{
		uint32_t a;
		uint32_t b;

		memcpy(&a, probe->bits + i, sizeof(a));
		memcpy(&b, sketch->levels + i, sizeof(b));
		both += __builtin_popcount(a & b);
		either += __builtin_popcount(a | b);
	}
	distance = probe->metric->from_overlap(both, either);
	return (FlashEstimate){distance, distance};
}

FlashEstimate
flash_probe_bound(const FlashProbe *probe, const FlashSketch *sketch)
{
	if (probe->format.bits == FLASH_EXACT_BITS)
		return measure_bits(probe, sketch);
	return estimate_by_triangle(probe, sketch,
								(probe->dimensions + STEPS_OF_ROUNDING) * FLT_EPSILON);
}

FlashEstimate
flash_probe_estimate(const FlashProbe *probe, const FlashSketch *sketch)
{
	if (probe->format.bits == FLASH_EXACT_BITS)
		return measure_bits(probe, sketch);
	if (probe->format.bits == FLASH_FLOAT_BITS)
		return estimate_by_triangle(probe, sketch, probe->rounding);
	return estimate_from_levels(probe, sketch);
}

/* The squared distance over the coordinates in `count` bytes of a 4-bit sketch. */
FLASH_VECTORISED static float
partial_square(const float *low, const float *high, const uint8_t *bytes, int count, float step)
{
	float sum = 0;

#pragma omp simd reduction(+ : sum)
	for (int i = 0; i < count; i++)
	{
		int32_t byte = bytes[i];
		float first = low[i] - step * ((float) (byte & 15) - 7.5F);
		float second = high[i] - step * ((float) (byte >> 4) - 7.5F);

		sum += first * first + second * second;
	}
	return sum;
}

bool
flash_probe_abandon(const FlashProbe *probe, const FlashSketch *sketch, double threshold,
					FlashEstimate *estimate)
{
	const FlashPoint *query = probe->query;
	int bytes = flash_level_bytes(probe->format);
	double error = (double) sketch->error * sketch->norm;
	double step = (double) sketch->step * sketch->norm / query->norm;
	double sum = 0;

	/* An 8-bit sketch is too short to gain, and an inner product has no partial bound. */
	if (probe->format.bits != 4 || probe->metric->by_product || !(step < 1e9))
		return false;

	for (int end = ABANDON_BYTES; end < bytes; end += ABANDON_BYTES)
	{
		int start = end - ABANDON_BYTES;
		double slack = 1 + ABANDON_EPSILON / sqrt(2.0 * end);
		double square;

		sum += partial_square(query->direction + start, query->direction + bytes + start,
							  sketch->levels + start, ABANDON_BYTES, (float) step);
		square = sum * query->norm * query->norm * bytes / end;
		*estimate = from_squares(probe, FLASH_MAX(square - error * error, 0),
								 square / (slack * slack) - error * error);
		if (estimate->bound > threshold)
			return true;
	}
	return false;
}
