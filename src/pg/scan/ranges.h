/* The keys that may satisfy a condition on one key column, as a set of ranges. */
#ifndef FLASH_PG_SCAN_RANGES_H
#define FLASH_PG_SCAN_RANGES_H

#include "access/skey.h"

#include "pg/catalog/key.h"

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

/*
 * Of the scan key, which must be on a key column, this reads sk_attno and sk_flags, and unless it
 * tests for NULL, sk_strategy (B-tree's), sk_subtype and sk_argument. Both functions allocate in
 * the current memory context.
 */
extern FlashKeyRanges flash_key_ranges(Relation index, const ScanKeyData *scan_key);
extern FlashKeyRanges flash_key_ranges_intersect(FlashKeyRanges a, FlashKeyRanges b);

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
