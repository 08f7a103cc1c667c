/*
 * Points: vectors in the rotated space where sketches and codes are made.
 *
 * A point keeps its length apart from its direction, in double precision, so that no finite
 * vector overflows or underflows when it is squared.
 */
#ifndef FLASH_CORE_VECTOR_POINT_H
#define FLASH_CORE_VECTOR_POINT_H

#include <stdint.h>

#include "core/vector/metric.h"
#include "core/vector/rotation.h"

/* Rotated coordinates past this many are dropped; two nodes then still share a page. */
#define FLASH_MAX_COORDINATES 3584

/* Bit strings up to this length are held whole, in sketches and codes alike. */
#define FLASH_MAX_EXACT_BITS 2016

typedef struct FlashSpace
{
	const FlashMetric *metric;
	bool of_bits;    /* its points are such strings, and are neither rotated nor centred */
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
extern bool flash_space_is_of_bits(const FlashMetric *metric, int dimensions);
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

/* The string that a point of bits stands for, lowest bit first. Returns how many are set. */
extern int flash_point_to_bits(const FlashPoint *point, int coordinates, uint8_t *bits);

extern float flash_dot(const float *a, const float *b, int count);
extern float flash_largest_magnitude(const float *values, int count);

#endif
