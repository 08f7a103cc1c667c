/* A set of keys, which are unsigned numbers of up to 128 bits, as ranges. */
#ifndef FLASH_CORE_SEARCH_KEY_RANGES_H
#define FLASH_CORE_SEARCH_KEY_RANGES_H

#include "core/base/host.h"

/* Only a key of 16 bytes uses `high`. */
typedef struct FlashKey
{
	uint64_t high;
	uint64_t low;
} FlashKey;

/* Both ends are included. */
typedef struct FlashKeyRange
{
	FlashKey first;
	FlashKey last;
} FlashKeyRange;

/* Ascending and disjoint. */
typedef struct FlashKeyRanges
{
	FlashKeyRange *ranges;
	size_t count;
	size_t capacity;
} FlashKeyRanges;

/* Add a range, which may be empty. Unless it lies past all the others, normalise the set after. */
extern void flash_key_ranges_add(FlashKeyRanges *set, FlashKey first, FlashKey last);

/* Sort the ranges, and join those that overlap. */
extern void flash_key_ranges_normalise(FlashKeyRanges *set);

extern FlashKeyRanges flash_key_ranges_intersect(FlashKeyRanges a, FlashKeyRanges b);

static inline bool
flash_key_less(FlashKey a, FlashKey b)
{
	return a.high != b.high ? a.high < b.high : a.low < b.low;
}

static inline bool
flash_key_ranges_contain(const FlashKeyRanges *set, FlashKey key)
{
	const FlashKeyRange *range = set->ranges;

	if (set->count == 0)
		return false;
	for (size_t count = set->count; count > 1; count -= count / 2)
		range += flash_key_less(key, range[count / 2].first) ? 0 : count / 2;
	return !flash_key_less(key, range->first) && !flash_key_less(range->last, key);
}

#endif
