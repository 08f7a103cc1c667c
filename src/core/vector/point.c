#include "core/vector/point.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Relative error of a point after the single-precision steps here. */
#define ROUNDING (4 * FLT_EPSILON)

FLASH_VECTORISED static float
dot(const float *a, const float *b, int count)
{
	float sum = 0;

#pragma omp simd reduction(+ : sum)
	for (int i = 0; i < count; i++)
		sum += a[i] * b[i];
	return sum;
}

float
flash_dot(const float *a, const float *b, int count)
{
	return dot(a, b, count);
}

/* Magnitudes order as their bit patterns do, and an integer maximum vectorises. */
FLASH_VECTORISED static float
largest_magnitude(const float *values, int count)
{
	int32_t largest = 0;
	float result;

	for (int i = 0; i < count; i++)
		largest = FLASH_MAX(largest, flash_float_bits(values[i]) & INT32_MAX);
	memcpy(&result, &largest, sizeof(result));
	return result;
}

float
flash_largest_magnitude(const float *values, int count)
{
	return largest_magnitude(values, count);
}

/* target = a * target + b * source */
FLASH_VECTORISED static void
blend(float *target, float a, const float *source, float b, int count)
{
#pragma omp simd
	for (int i = 0; i < count; i++)
		target[i] = a * target[i] + b * source[i];
}

int
flash_space_coordinates(int dimensions)
{
	return FLASH_MIN(FLASH_ROUND_UP(dimensions, 32), FLASH_MAX_COORDINATES);
}

bool
flash_space_is_of_bits(const FlashMetric *metric, int dimensions)
{
	return metric->from_overlap != NULL && dimensions <= FLASH_MAX_EXACT_BITS;
}

void
flash_space_init(FlashSpace *space, const FlashMetric *metric, int dimensions)
{
	space->metric = metric;
	space->of_bits = flash_space_is_of_bits(metric, dimensions);
	space->dimensions = dimensions;
	space->coordinates = flash_space_coordinates(dimensions);
	flash_rotation_init(&space->rotation, FLASH_ROUND_UP(dimensions, 32));
}

void
flash_point_init(FlashPoint *point, const FlashSpace *space)
{
	point->norm = 0;
	point->error = 0;
	point->direction = flash_alloc_zero(sizeof(float) * space->rotation.length);
}

void
flash_point_normalise(FlashPoint *point, int coordinates, double scale)
{
	float length = sqrtf(dot(point->direction, point->direction, coordinates));

	blend(point->direction, length > 0 ? 1 / length : 0, point->direction, 0, coordinates);
	point->norm = scale * length;
}

bool
flash_point_from_vector(FlashPoint *point, const FlashSpace *space, const float *vector)
{
	int length = space->rotation.length;
	int exponent;
	double scale;

	/* Scaling by a power of two is exact. */
	(void) frexpf(largest_magnitude(vector, space->dimensions), &exponent);
	exponent = FLASH_CLAMP(exponent, -120, 120);
	memset(point->direction, 0, sizeof(float) * length);
	blend(point->direction, 0, vector, ldexpf(1, -exponent), space->dimensions);
	scale = ldexp(1, exponent);

	if (space->metric->normalised)
	{
		float square = dot(point->direction, point->direction, length);

		if (square == 0)
			return false;
		scale = 1 / sqrt(square);
	}

	if (!space->of_bits)
		flash_rotate(&space->rotation, point->direction);

	/* Where coordinates are dropped, those kept stand in for them. */
	flash_point_normalise(point, space->coordinates,
						  scale * sqrt((double) length / space->coordinates));
	point->error = ROUNDING * point->norm;
	return true;
}

FLASH_VECTORISED static int
pack_bits(const float *values, int count, float threshold, uint8_t *restrict bits)
{
	int ones = 0;

	for (int first = 0; first < count; first += 32)
	{
		uint32_t word = 0;

		for (int i = 0; i < 32; i++)
			word |= (uint32_t) (values[first + i] > threshold) << i;
		for (int i = 0; i < 4; i++)
			bits[first / 8 + i] = (uint8_t) (word >> 8 * i);
		ones += __builtin_popcount(word);
	}
	return ones;
}

/* A point that has been through a sketch of levels is only near its zeros and ones. */
int
flash_point_to_bits(const FlashPoint *point, int coordinates, uint8_t *bits)
{
	return pack_bits(point->direction, coordinates,
					 largest_magnitude(point->direction, coordinates) / 2, bits);
}

void
flash_point_add(FlashPoint *point, const FlashPoint *other, double factor, int coordinates)
{
	double scale = FLASH_MAX(point->norm, fabs(factor) * other->norm);

	if (scale == 0)
		return;
	blend(point->direction, (float) (point->norm / scale), other->direction,
		  (float) (factor * other->norm / scale), coordinates);
	flash_point_normalise(point, coordinates, scale);
	point->error += ROUNDING * scale;
}
