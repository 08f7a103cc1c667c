/*
 * Non-negative floats in 15 or 16 bits, for lengths in codes and for distances in the graph.
 *
 * The bits of a float order as its values do and grow with their logarithm. Adding a floor first
 * makes the scale linear below that, so that zero is exact and no exponent is wasted.
 */
#ifndef FLASH_CORE_CODING_MINIFLOAT_H
#define FLASH_CORE_CODING_MINIFLOAT_H

#include <math.h>

#include "core/coding/block.h"

typedef struct FlashMinifloat
{
	float floor; /* a power of two */
	int mantissa_bits;
	int32_t largest;
} FlashMinifloat;

/* Lengths in a code, in the model's units: 2^-34 to 2^29. They are part of the stored format. */
#define FLASH_LENGTHS ((FlashMinifloat){0x1p-34F, 10, UINT16_MAX - 1024})

/* Rounds to nearest. What is negative counts as zero, and what is too large saturates. */
static inline int32_t
flash_minifloat_pack(FlashMinifloat format, float value)
{
	int shift = 23 - format.mantissa_bits;
	int32_t floor = flash_float_bits(format.floor);
	int32_t bits = flash_float_bits(value + format.floor);

	bits = (FLASH_MAX(bits, floor) - floor + (1 << shift) / 2) >> shift;
	return FLASH_MIN(bits, format.largest);
}

/* Around the middle of the graph's distances. `format` must reach less than half as far. */
static inline int32_t
flash_minifloat_pack_signed(FlashMinifloat format, float value)
{
	int32_t magnitude = flash_minifloat_pack(format, fabsf(value));

	return FLASH_FAR / 2 + (flash_float_bits(value) < 0 ? -magnitude : magnitude);
}

static inline float
flash_minifloat_unpack(FlashMinifloat format, int32_t packed)
{
	int32_t bits = flash_float_bits(format.floor) + (packed << (23 - format.mantissa_bits));
	float value;

	memcpy(&value, &bits, sizeof(value));
	return value - format.floor;
}

#endif
