/* Small numeric helpers: bounds, rounding, bitmaps and a seeded random sequence. */
#ifndef FLASH_CORE_BASE_ARITHMETIC_H
#define FLASH_CORE_BASE_ARITHMETIC_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/platform.h"

#define FLASH_MIN(a, b) ((a) < (b) ? (a) : (b))
#define FLASH_MAX(a, b) ((a) > (b) ? (a) : (b))
#define FLASH_CLAMP(value, low, high) FLASH_MIN(FLASH_MAX(value, low), high)
#define FLASH_DIVIDE_UP(value, unit) (((value) + (unit) -1) / (unit))
#define FLASH_ROUND_UP(value, unit) (FLASH_DIVIDE_UP(value, unit) * (unit))

/* Marks a static function of plain loops, to be compiled once for each vector width. */
#define FLASH_VECTORISED FLASH_CLONED("avx512f", "avx2")

static inline int32_t
flash_float_bits(float value)
{
	int32_t bits;

	memcpy(&bits, &value, sizeof(bits));
	return bits;
}

static inline size_t
flash_bitmap_bytes(size_t bits)
{
	return (bits / 64 + 1) * sizeof(uint64_t);
}

static inline bool
flash_bit_test(const uint64_t *bitmap, size_t bit)
{
	return (bitmap[bit / 64] >> (bit % 64)) & 1;
}

/* The same for a bit that may lie past the last of `bits`, where none is set. */
static inline bool
flash_bit_test_below(const uint64_t *bitmap, size_t bits, size_t bit)
{
	return bit < bits && flash_bit_test(bitmap, bit);
}

static inline void
flash_bit_set(uint64_t *bitmap, size_t bit)
{
	bitmap[bit / 64] |= UINT64_C(1) << (bit % 64);
}

/* The SplitMix64 finaliser. Stored sketches depend on it, through the rotation's signs. */
static inline uint64_t
flash_mix(uint64_t value)
{
	value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
	return value ^ (value >> 31);
}

static inline uint64_t
flash_random(uint64_t *state)
{
	*state += UINT64_C(0x9e3779b97f4a7c15);
	return flash_mix(*state);
}

/* Uniform in [0, 1). */
static inline double
flash_random_fraction(uint64_t *state)
{
	return (double) (flash_random(state) >> 11) * 0x1p-53;
}

/* The value that `rank` others precede in ascending order. Reorders `values`. */
extern double flash_nth_value(double *values, int count, int rank);

#endif
