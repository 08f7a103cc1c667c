/*
 * Points: vectors in the rotated space where sketches and codes are made.
 *
 * A point keeps its length apart from its direction, in double precision, so that no finite
 * vector overflows or underflows when it is squared.
 */
#ifndef FLASH_CORE_VECTOR_POINT_H
#define FLASH_CORE_VECTOR_POINT_H

#include "core/vector/metric.h"
#include "core/vector/rotation.h"

/* Rotated coordinates past this many are dropped; two nodes then still share a page. */
#define FLASH_MAX_COORDINATES 3584

typedef struct FlashSpace
{
	const FlashMetric *metric;
	int dimensions;  /* of the vectors */
	int coordinates; /* of the points: a multiple of 32 */
	FlashRotation rotation;
} FlashSpace;

typedef struct FlashPoint
{
	double norm;
	double error;     /* how far rounding may have moved the point */
	float *direction; /* of length one, or all zero */
} FlashPoint;

extern int flash_space_coordinates(int dimensions);
extern void flash_space_init(FlashSpace *space, const FlashMetric *metric, int dimensions);

extern void flash_point_init(FlashPoint *point, const FlashSpace *space);

/* Returns false for a vector with no distance to any other: zero, under cosine. */
extern bool flash_point_from_vector(FlashPoint *point, const FlashSpace *space,
									const float *vector);

/* Take `direction`, of any length, times `scale` as the point. */
extern void flash_point_normalise(FlashPoint *point, int coordinates, double scale);

/* Add `factor` times `other` to `point`. */
extern void flash_point_add(FlashPoint *point, const FlashPoint *other, double factor,
							int coordinates);

extern float flash_dot(const float *a, const float *b, int count);
extern float flash_largest_magnitude(const float *values, int count);

#endif
