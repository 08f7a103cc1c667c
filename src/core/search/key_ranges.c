#include "core/search/key_ranges.h"

#include "core/search/min_heap.h"

void
flash_key_ranges_add(FlashKeyRanges *set, FlashKey first, FlashKey last)
{
	if (flash_key_less(last, first))
		return;
	set->ranges = flash_reserve(set->ranges, &set->capacity, set->count + 1, sizeof(FlashKeyRange));
	set->ranges[set->count++] = (FlashKeyRange){first, last};
}

static int
compare_ranges(const void *a, const void *b)
{
	FlashKey left = ((const FlashKeyRange *) a)->first;
	FlashKey right = ((const FlashKeyRange *) b)->first;

	return flash_key_less(right, left) - flash_key_less(left, right);
}

/* A join's keys often come from an index, and so in order. */
static bool
is_sorted(const FlashKeyRanges *set)
{
	for (size_t i = 1; i < set->count; i++)
		if (flash_key_less(set->ranges[i].first, set->ranges[i - 1].first))
			return false;
	return true;
}

void
flash_key_ranges_normalise(FlashKeyRanges *set)
{
	FlashKeyRange *kept = set->ranges;

	if (set->count == 0)
		return;
	if (!is_sorted(set))
		qsort(set->ranges, set->count, sizeof(FlashKeyRange), compare_ranges);
	for (const FlashKeyRange *next = kept + 1; next < set->ranges + set->count; next++)
		if (flash_key_less(kept->last, next->first))
			*++kept = *next;
		else if (flash_key_less(kept->last, next->last))
			kept->last = next->last;
	set->count = kept + 1 - set->ranges;
}

FlashKeyRanges
flash_key_ranges_intersect(FlashKeyRanges a, FlashKeyRanges b)
{
	FlashKeyRanges both = {0};

	for (size_t i = 0, j = 0; i < a.count && j < b.count;)
	{
		FlashKeyRange left = a.ranges[i];
		FlashKeyRange right = b.ranges[j];
		bool left_ends_first = flash_key_less(left.last, right.last);

		flash_key_ranges_add(&both,
							 flash_key_less(left.first, right.first) ? right.first : left.first,
							 left_ends_first ? left.last : right.last);
		i += left_ends_first;
		j += !left_ends_first;
	}
	return both;
}
