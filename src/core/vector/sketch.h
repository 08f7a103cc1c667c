/*
 * Sketches: a point with each coordinate rounded to one of a few evenly spaced levels. This is
 * scalar quantisation after a random rotation, as in extended RaBitQ (Gao et al., 2025).
 *
 * A sketch does not depend on the trained model, and is far more precise than a code. So it
 * chooses the rows that a scan fetches, and it stands in for the vector whenever a model is
 * trained or a code is made: none of that reads the heap.
 */
#ifndef FLASH_CORE_VECTOR_SKETCH_H
#define FLASH_CORE_VECTOR_SKETCH_H

#include <stddef.h>
#include <stdint.h>

#include "core/vector/point.h"

/* Until there is a centre to subtract, sketches need this many bits a coordinate. */
#define FLASH_UNCENTRED_BITS 16

/* A sketch of this many bits a coordinate holds the direction itself, as floats. */
#define FLASH_FLOAT_BITS 32

/* One of a single bit holds a point of bits exactly. Its levels stand for zero and one. */
#define FLASH_EXACT_BITS 1

/* More rows than this no longer improve the centre enough to matter. */
#define FLASH_CENTRE_ROWS 255

/*
 * The direction's coordinate i is about step * (level i - middle), where the middle is half the
 * top level. The step is set so that the rounding error is orthogonal to the point; then the
 * error of an estimated distance shrinks with the distance.
 */
typedef struct FlashSketch
{
	float norm;
	float step;
	float error; /* distance from the true point, relative to the norm */
	uint8_t levels[];
} FlashSketch;

typedef struct FlashSketchFormat
{
	int coordinates;
	int bits; /* 1, 4, 8, 16 or 32 */
} FlashSketchFormat;

/* Sketches at a fixed distance from each other in memory. */
typedef struct FlashSketchArray
{
	FlashSketchFormat format;
	const uint8_t *first;
	size_t stride;
	int count;
} FlashSketchArray;

extern FlashSketchFormat flash_centred_format(int coordinates);

static inline int
flash_level_bytes(FlashSketchFormat format)
{
	return format.coordinates * format.bits / 8;
}

static inline size_t
flash_sketch_size(FlashSketchFormat format)
{
	return sizeof(FlashSketch) + flash_level_bytes(format);
}

/* A sketch of floats is rounded to 8 bits where levels are wanted, and its step is for those. */
static inline int
flash_level_bits(FlashSketchFormat format)
{
	return format.bits == FLASH_FLOAT_BITS ? 8 : format.bits;
}

static inline float
flash_middle_level(FlashSketchFormat format)
{
	if (format.bits == FLASH_EXACT_BITS)
		return 0;
	return (float) ((1 << flash_level_bits(format)) - 1) / 2;
}

static inline const float *
flash_sketch_floats(const FlashSketch *sketch)
{
	return (const float *) sketch->levels;
}

static inline const FlashSketch *
flash_sketch_at(const FlashSketchArray *array, int index)
{
	return (const FlashSketch *) (array->first + array->stride * index);
}

/* Up to `most` of the sketches, from `first` on. */
static inline FlashSketchArray
flash_sketch_slice(const FlashSketchArray *array, int first, int most)
{
	int left = array->count - first;

	return (FlashSketchArray){array->format, array->first + array->stride * first, array->stride,
							  left < most ? left : most};
}

extern void flash_sketch_encode(FlashSketchFormat format, const FlashPoint *point,
								FlashSketch *sketch);
extern void flash_sketch_decode(FlashSketchFormat format, const FlashSketch *sketch,
								FlashPoint *point);

/* The squared distance between a sketch and a point, which no cancellation spoils. */
extern double flash_sketch_square(FlashSketchFormat format, const FlashSketch *sketch,
								  const FlashPoint *point);

extern double flash_sketch_product(FlashSketchFormat format, const FlashSketch *sketch,
								   const float *direction);

/* The levels of a centred sketch, a byte each. */
extern void flash_sketch_unpack(FlashSketchFormat format, const FlashSketch *sketch,
								uint8_t *levels);

/*
 * The median of each coordinate of some uncentred sketches, which no outlier can move. The centre
 * of bits is zero.
 */
extern void flash_sketch_centre(const FlashSpace *space, const FlashSketchArray *sketches,
								FlashPoint *centre);

#endif
