#include "core/build/outline.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/host.h"

#define TOP_LEVEL ((1 << FLASH_NARROW_BITS) - 1)

/* The levels span at least so many standard deviations of a row of one unit, on either side. */
#define DEVIATIONS 3.2F

/* In steps from the middle level. Rounding then adds at most half a step in each coordinate. */
#define MAX_LEVEL_NORM 172
#define ROUNDING_NORM 8

_Static_assert(4 * ROUNDING_NORM * ROUNDING_NORM >= FLASH_MAX_OUTLINE_WIDTH &&
				   4 * (MAX_LEVEL_NORM + ROUNDING_NORM) * (MAX_LEVEL_NORM + ROUNDING_NORM) <
					   FLASH_OUTLINE_DISTANCES,
			   "opposite outlines must not seem near");

/* In units. Farther rows are pulled in: as levels they would lose their direction to clipping. */
#define MAX_LEVEL_REACH 1.5F
#define MAX_FLOAT_REACH 1e8

/* Most rows are shorter than a unit, and so come out longer than this. */
#define INVERTED_UNIT 0.8

void
flash_outliner_init(FlashOutliner *outliner, const FlashEncoder *encoder, FlashOutlineBasis *basis,
					const FlashMetric *metric)
{
	const FlashModel *model = encoder->model;
	int coordinates = model->header->coordinates;

	*outliner = (FlashOutliner){
		.format = {FLASH_MIN(coordinates, FLASH_MAX_OUTLINE_WIDTH), FLASH_OUTLINE_FLOATS},
		.kernels = encoder->kernels,
		.unit = model->header->unit,
		.inverts = metric->by_product && model->methods->of_directions,
		.projected = encoder->projected,
		.stride = model->projection.rows,
	};
	if (model->methods->of_bits)
		outliner->format =
			(FlashOutlineFormat){FLASH_ROUND_UP(model->code_bytes, 16),
								 metric->normalised ? FLASH_OUTLINE_SETS : FLASH_OUTLINE_BITS};
	if (basis->width == 0)
		return;
	outliner->format = (FlashOutlineFormat){basis->width, FLASH_OUTLINE_LEVELS};
	if (basis->is_shared)
		return;
	flash_weights_attach(&outliner->projection, basis->weights, basis->width, coordinates);
	outliner->scratch =
		flash_alloc(flash_weights_scratch_size(&outliner->projection, FLASH_MULTIPLY_BATCH));
	outliner->stride = outliner->projection.rows;
	outliner->projected = flash_alloc(sizeof(float) * outliner->stride * FLASH_MULTIPLY_BATCH);
}

/* Returns the sum of the levels' squares. */
FLASH_VECTORISED static int32_t
round_to_levels(const float *values, int width, float scale, uint8_t *restrict levels)
{
	float norm = sqrtf(flash_dot(values, values, width));
	int32_t square = 0;

	if (norm * scale > MAX_LEVEL_NORM)
		scale = MAX_LEVEL_NORM / norm;
	for (int i = 0; i < width; i++)
	{
		int32_t level = (int32_t) (values[i] * scale + (TOP_LEVEL + 1) / 2.0F);

		level = FLASH_CLAMP(level, 0, TOP_LEVEL);
		levels[i] = (uint8_t) level;
		square += level * level;
	}
	return square;
}

static void
scale_floats(const float *values, int width, float scale, float *restrict scaled)
{
	for (int i = 0; i < width; i++)
		scaled[i] = values[i] * scale;
}

FLASH_VECTORISED static void
copy_bits(FlashSketchFormat format, const FlashSketch *sketch, int width, FlashOutline *outline)
{
	uint32_t *words = (uint32_t *) outline->values;

	memset(words, 0, width);
	memcpy(words, sketch->levels, flash_level_bytes(format));
	for (int i = 0; i < width / 4; i++)
		outline->square += __builtin_popcount(words[i]);
}

void
flash_outline(const FlashOutliner *outliner, const FlashSketchArray *sketches, void *outlines)
{
	size_t size = flash_outline_size(outliner->format);
	int width = outliner->format.width;
	float steps_per_unit = FLASH_MIN(sqrtf((float) width) * (TOP_LEVEL + 1) / (2 * DEVIATIONS),
									 MAX_LEVEL_NORM / MAX_LEVEL_REACH);

	if (outliner->projection.rows > 0)
		flash_weights_apply(&outliner->projection, outliner->kernels, sketches, outliner->scratch,
							outliner->projected);
	for (int i = 0; i < sketches->count; i++)
	{
		const FlashSketch *sketch = flash_sketch_at(sketches, i);
		FlashOutline *outline = (FlashOutline *) ((uint8_t *) outlines + size * i);
		double reach = sketch->norm / outliner->unit;

		if (outliner->inverts)
			reach = INVERTED_UNIT / sqrt(reach + DBL_MIN);
		outline->square = 0;
		if (sketches->format.bits == FLASH_EXACT_BITS)
			copy_bits(sketches->format, sketch, width, outline);
		else if (outliner->format.kind == FLASH_OUTLINE_FLOATS)
			scale_floats(flash_sketch_floats(sketch), width,
						 (float) FLASH_MIN(reach, MAX_FLOAT_REACH), (float *) outline->values);
		else
			outline->square = round_to_levels(
				outliner->projected + i * outliner->stride, width,
				steps_per_unit * (float) FLASH_MIN(reach, MAX_LEVEL_REACH), outline->values);
	}
}

/* The top bit of each byte, gathered into one. */
static inline uint32_t
top_bits(uint64_t bytes)
{
	return (uint32_t) (((bytes & UINT64_C(0x8080808080808080)) * UINT64_C(0x0002040810204081)) >>
					   56);
}

/* Near strings differ in too few bits for any signs to tell, so this hashes all the difference. */
static inline uint32_t
hash_difference(const uint8_t *from, const uint8_t *to, size_t width)
{
	uint64_t hash = 0;

	for (size_t i = 0; i < width; i += sizeof(uint32_t))
	{
		uint32_t start;
		uint32_t end;

		memcpy(&start, from + i, sizeof(start));
		memcpy(&end, to + i, sizeof(end));
		hash += (uint64_t) (start ^ end) * (uint32_t) ((i + 1) * 0x9e3779b1);
	}
	return (uint32_t) flash_mix(hash);
}

uint16_t
flash_direction_hash(FlashOutlineFormat format, const FlashOutline *from, const FlashOutline *to)
{
	uint32_t signs = 0;

	if (format.kind >= FLASH_OUTLINE_BITS)
		signs = hash_difference(from->values, to->values, format.width);
	else if (format.kind == FLASH_OUTLINE_FLOATS)
		for (int i = 0; i < FLASH_HASH_BITS; i++)
			signs |=
				(uint32_t) (((const float *) to->values)[i] >= ((const float *) from->values)[i])
				<< i;
	else
		for (int i = 0; i < FLASH_HASH_BITS; i += 8)
		{
			uint64_t start;
			uint64_t end;

			/* A level leaves its byte's top bit free, to be borrowed from. */
			memcpy(&start, from->values + i, sizeof(start));
			memcpy(&end, to->values + i, sizeof(end));
			signs |= top_bits((end | UINT64_C(0x8080808080808080)) - start) << i;
		}
	return (uint16_t) (signs % (1 << FLASH_HASH_BITS));
}
