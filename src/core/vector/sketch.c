#include "core/vector/sketch.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Up to here a byte a coordinate adds little to a node, and four bits would rank too roughly. */
#define MAX_8_BIT_COORDINATES 192

/* The spacing, in standard deviations, at which 16 even levels fit a Gaussian best. */
#define GAUSSIAN_4_BIT_STEP 0.335F

FlashSketchFormat
flash_centred_format(int coordinates)
{
	return (FlashSketchFormat){coordinates, coordinates <= MAX_8_BIT_COORDINATES ? 8 : 4};
}

/* Round to levels, and return the dot product of `values` with the levels less their middle. */
FLASH_VECTORISED static float
round_to_levels(const float *values, int count, float step, int top, int32_t *restrict levels)
{
	float middle = (float) top / 2;
	float inverse = 1 / step;
	float product = 0;

#pragma omp simd reduction(+ : product)
	for (int i = 0; i < count; i++)
	{
		int32_t level = (int32_t) (values[i] * inverse + middle + 0.5F);

		level = FLASH_CLAMP(level, 0, top);
		levels[i] = level;
		product += values[i] * ((float) level - middle);
	}
	return product;
}

FLASH_VECTORISED static float
squared_error(const float *values, const int32_t *levels, int count, float step, float middle)
{
	float sum = 0;

#pragma omp simd reduction(+ : sum)
	for (int i = 0; i < count; i++)
	{
		float error = values[i] - step * ((float) levels[i] - middle);

		sum += error * error;
	}
	return sum;
}

FLASH_VECTORISED static void
pack_levels(const int32_t *levels, int count, int bits, uint8_t *restrict bytes)
{
	if (bits == 4)
		for (int i = 0; i < count / 2; i++)
			/* NOLINTNEXTLINE(clang-analyzer-core.Undefined*): it cannot follow `omp simd` loops */
			bytes[i] = (uint8_t) (levels[i] | levels[count / 2 + i] << 4);
	else
		for (int i = 0; i < count; i++)
			bytes[i] = (uint8_t) levels[i];
	if (bits == 16)
		for (int i = 0; i < count; i++)
			bytes[count + i] = (uint8_t) (levels[i] >> 8);
}

void
flash_sketch_encode(FlashSketchFormat format, const FlashPoint *point, FlashSketch *sketch)
{
	int count = format.coordinates;
	float middle = flash_middle_level(format);
	int32_t levels[FLASH_MAX_COORDINATES];
	float norm = (float) FLASH_MIN(point->norm, FLT_MAX);
	float step;
	double rounding = 0;
	double inherited;
	double lost;

	if (norm == 0)
	{
		memset(sketch, 0, flash_sketch_size(format));
		return;
	}
	if (format.bits == FLASH_EXACT_BITS)
	{
		int ones = flash_point_to_bits(point, count, sketch->levels);

		*sketch = (FlashSketch){.norm = norm, .step = ones > 0 ? 1 / sqrtf((float) ones) : 0};
		return;
	}
	step = format.bits == 4 ? GAUSSIAN_4_BIT_STEP / sqrtf((float) count)
							: flash_largest_magnitude(point->direction, count) / middle;
	step = 1 / round_to_levels(point->direction, count, step, (1 << flash_level_bits(format)) - 1,
							   levels);
	if (format.bits == FLASH_FLOAT_BITS)
		memcpy(sketch->levels, point->direction, sizeof(float) * count);
	else
	{
		pack_levels(levels, count, format.bits, sketch->levels);
		rounding = squared_error(point->direction, levels, count, step, middle);
	}

	/* Error that the point came with is not orthogonal to it, so it counts for more. */
	inherited = FLASH_MIN(point->error / point->norm, 1e6);

	/* What a float cannot hold of the norm lies wholly along the point, and counts for most. */
	lost = point->norm / norm - 1;
	sketch->norm = norm;
	sketch->step = step;
	sketch->error =
		(float) sqrt(rounding + inherited * inherited * sqrt(count) + lost * lost * count);
}

static inline int
level_at(FlashSketchFormat format, const uint8_t *bytes, int index)
{
	int half = format.coordinates / 2;

	if (format.bits == FLASH_EXACT_BITS)
		return bytes[index / 8] >> index % 8 & 1;
	if (format.bits == 4)
		return index < half ? bytes[index] & 15 : bytes[index - half] >> 4;
	return format.bits == 8 ? bytes[index] : bytes[index] | bytes[format.coordinates + index] << 8;
}

/* The direction that a sketch stands for, whose length is about one. */
FLASH_VECTORISED static void
decode_direction(FlashSketchFormat format, const FlashSketch *sketch, float *restrict direction)
{
	const uint8_t *restrict bytes = sketch->levels;
	float middle = flash_middle_level(format);
	float step = sketch->step;
	int count = format.coordinates;

	if (format.bits == FLASH_FLOAT_BITS)
		memcpy(direction, bytes, sizeof(float) * count);
	else if (format.bits == 16)
		for (int i = 0; i < count; i++)
			direction[i] = step * ((float) (bytes[i] | bytes[count + i] << 8) - middle);
	else
		for (int i = 0; i < count; i++)
			direction[i] = step * ((float) level_at(format, bytes, i) - middle);
}

void
flash_sketch_decode(FlashSketchFormat format, const FlashSketch *sketch, FlashPoint *point)
{
	decode_direction(format, sketch, point->direction);
	flash_point_normalise(point, format.coordinates, sketch->norm);
	point->error = (double) sketch->error * sketch->norm;
}

FLASH_VECTORISED static float
squared_difference(const float *first, float a, const float *second, float b, int count)
{
	float sum = 0;

#pragma omp simd reduction(+ : sum)
	for (int i = 0; i < count; i++)
		sum += (a * first[i] - b * second[i]) * (a * first[i] - b * second[i]);
	return sum;
}

/* The direction of a sketch, in `room` if it has to be decoded. */
static const float *
direction_of(FlashSketchFormat format, const FlashSketch *sketch, float *room)
{
	if (format.bits == FLASH_FLOAT_BITS)
		return flash_sketch_floats(sketch);
	decode_direction(format, sketch, room);
	return room;
}

double
flash_sketch_product(FlashSketchFormat format, const FlashSketch *sketch, const float *direction)
{
	float room[FLASH_MAX_COORDINATES];

	return (double) sketch->norm *
		   flash_dot(direction_of(format, sketch, room), direction, format.coordinates);
}

double
flash_sketch_square(FlashSketchFormat format, const FlashSketch *sketch, const FlashPoint *point)
{
	double scale = FLASH_MAX(sketch->norm, point->norm);
	float room[FLASH_MAX_COORDINATES];

	if (scale == 0)
		return 0;
	return scale * scale *
		   squared_difference(direction_of(format, sketch, room), (float) (sketch->norm / scale),
							  point->direction, (float) (point->norm / scale), format.coordinates);
}

FLASH_VECTORISED static void
unpack_bits(const uint8_t *bytes, int count, uint8_t *restrict levels)
{
	for (int i = 0; i < count; i++)
		for (int bit = 0; bit < 8; bit++)
			levels[8 * i + bit] = (bytes[i] & 1 << bit) != 0;
}

void
flash_sketch_unpack(FlashSketchFormat format, const FlashSketch *sketch, uint8_t *restrict levels)
{
	int half = format.coordinates / 2;

	if (format.bits == FLASH_FLOAT_BITS)
	{
		int32_t rounded[FLASH_MAX_COORDINATES];

		round_to_levels(flash_sketch_floats(sketch), format.coordinates,
						sketch->step > 0 ? sketch->step : 1, UINT8_MAX, rounded);
		pack_levels(rounded, format.coordinates, 8, levels);
		return;
	}
	if (format.bits == FLASH_EXACT_BITS)
	{
		unpack_bits(sketch->levels, flash_level_bytes(format), levels);
		return;
	}
	if (format.bits == 8)
	{
		memcpy(levels, sketch->levels, format.coordinates);
		return;
	}
	for (int i = 0; i < half; i++)
	{
		levels[i] = sketch->levels[i] & 15;
		levels[half + i] = sketch->levels[i] >> 4;
	}
}

static double
median_coordinate(const FlashSketchArray *sketches, int coordinate)
{
	int rows = FLASH_MIN(sketches->count, FLASH_CENTRE_ROWS);
	float middle = flash_middle_level(sketches->format);
	double values[FLASH_CENTRE_ROWS];

	for (int i = 0; i < rows; i++)
	{
		const FlashSketch *sketch =
			flash_sketch_at(sketches, (int) ((int64_t) i * sketches->count / rows));
		int level = level_at(sketches->format, sketch->levels, coordinate);

		values[i] = (double) sketch->norm * sketch->step * ((float) level - middle);
	}
	return flash_nth_value(values, rows, rows / 2);
}

void
flash_sketch_centre(const FlashSpace *space, const FlashSketchArray *sketches, FlashPoint *centre)
{
	int count = sketches->format.coordinates;
	double *medians = flash_alloc(sizeof(double) * count);
	double scale = DBL_MIN;

	for (int i = 0; i < count; i++)
	{
		medians[i] = space->of_bits ? 0 : median_coordinate(sketches, i);
		scale = FLASH_MAX(scale, fabs(medians[i]));
	}
	for (int i = 0; i < count; i++)
		centre->direction[i] = (float) (medians[i] / scale);
	flash_point_normalise(centre, count, scale);
	centre->error = 0;
	flash_free(medians);
}
