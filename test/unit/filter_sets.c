/* The set of TIDs and the ranges of keys, against plain arrays. */
#include <string.h>

#include "core/search/key_ranges.h"
#include "core/search/tid_set.h"
#include "support/host.h"
#include "support/tap.h"
#include "support/vectors.h"

#define BLOCKS 41
#define OFFSETS 300
#define KEYS 64

static uint64_t random_state = 1;

static int
below(int limit)
{
	return flash_random_below(&random_state, limit);
}

/* For each block, whether it is whole, and then whether it has each offset. */
typedef struct PlainTids
{
	bool has[BLOCKS][OFFSETS];
} PlainTids;

static bool
plainly_has(const PlainTids *plain, int block, int offset)
{
	return plain->has[block][FLASH_WHOLE_BLOCK] || plain->has[block][offset];
}

/* Offsets grow as rows are added, so that the set has to widen with rows in it. */
static FlashTidSet *
random_tids(PlainTids *plain, int rows, int greatest_offset)
{
	FlashTidSet *set = flash_tid_set_create(BLOCKS);

	memset(plain, 0, sizeof(PlainTids));
	for (int i = 1; i <= rows; i++)
	{
		int block = below(BLOCKS + 2);
		int offset =
			below(40) == 0 ? FLASH_WHOLE_BLOCK : 1 + below(1 + (greatest_offset - 1) * i / rows);

		flash_tid_set_add(set, block, offset);
		if (block < BLOCKS)
			plain->has[block][offset] = true;
	}
	return set;
}

static void
expect_members(const FlashTidSet *set, const PlainTids *plain)
{
	FlashTidSieve *sieve = flash_tid_sieve(set);

	for (int block = 0; block < BLOCKS; block++)
		for (int offset = 1; offset < OFFSETS; offset++)
		{
			bool member = plainly_has(plain, block, offset);
			bool sieved = flash_sieve_passes(sieve, sieve->shift, block, offset);

			EXPECT(flash_tid_set_contains(set, block, offset) == member);
			EXPECT(offset >> set->shift == 0 ? sieved == member : sieved || !member);
		}
	EXPECT(!flash_tid_set_contains(set, BLOCKS, 1));
	flash_free(sieve);
}

static void
expect_blocks(const FlashTidSet *set, const PlainTids *plain)
{
	FlashTidCount count = {0};
	int next = BLOCKS;

	for (int block = BLOCKS - 1; block >= 0; block--)
	{
		int rows = 0;

		for (int offset = 1; offset < OFFSETS; offset++)
			rows += plainly_has(plain, block, offset);
		count.rows += plain->has[block][FLASH_WHOLE_BLOCK] ? 2.5 : rows;
		count.pages += rows > 0;
		next = rows > 0 ? block : next;
		EXPECT_EQUAL(flash_tid_set_next_block(set, block), next);
	}
	EXPECT_EQUAL(flash_tid_set_next_block(set, BLOCKS), BLOCKS);
	EXPECT_EQUAL(flash_tid_set_count(set, 2.5).rows, count.rows);
	EXPECT_EQUAL(flash_tid_set_count(set, 2.5).pages, count.pages);
}

static void
test_tid_set(int greatest_offset)
{
	static PlainTids plain[2];

	for (int rows = 0; rows < 600; rows = 2 * rows + 1)
	{
		FlashTidSet *set = random_tids(&plain[0], rows, greatest_offset);
		FlashTidSet *other = random_tids(&plain[1], 400, 1 + below(OFFSETS - 1));

		expect_members(set, &plain[0]);
		expect_blocks(set, &plain[0]);
		flash_tid_set_intersect(set, other);
		for (int block = 0; block < BLOCKS; block++)
			for (int offset = 1; offset < OFFSETS; offset++)
				plain[0].has[block][offset] &= plainly_has(&plain[1], block, offset);
		expect_members(set, &plain[0]);
		expect_blocks(set, &plain[0]);
		flash_tid_set_free(set);
		flash_tid_set_free(other);
	}
	EXPECT_EQUAL(flash_live_allocations, 0);
	flash_report(
		"a TID set holds, counts and intersects rows and whole blocks, at offsets up to %d",
		greatest_offset);
}

/* Both halves of a key take part in its order. */
static FlashKey
key_of(int number)
{
	return (FlashKey){.high = number / 8, .low = (uint64_t) (number % 8) << 61};
}

static FlashKeyRanges
random_ranges(bool *has)
{
	FlashKeyRanges set = {0};

	memset(has, 0, KEYS);
	for (int ranges = below(12); ranges > 0; ranges--)
	{
		int first = 1 + below(KEYS - 9);
		int last = first - 1 + below(9);

		flash_key_ranges_add(&set, key_of(first), key_of(last));
		for (int key = first; key <= last; key++)
			has[key] = true;
	}
	flash_key_ranges_normalise(&set);
	return set;
}

static void
expect_keys(FlashKeyRanges set, const bool *has)
{
	for (int key = 0; key < KEYS; key++)
		EXPECT(flash_key_ranges_contain(&set, key_of(key)) == has[key]);
	for (size_t i = 1; i < set.count; i++)
		EXPECT(flash_key_less(set.ranges[i - 1].last, set.ranges[i].first));
	if (set.ranges != NULL)
		flash_free(set.ranges);
}

static void
test_key_ranges(void)
{
	for (int round = 0; round < 500; round++)
	{
		bool has[3][KEYS];
		FlashKeyRanges a = random_ranges(has[0]);
		FlashKeyRanges b = random_ranges(has[1]);

		for (int key = 0; key < KEYS; key++)
			has[2][key] = has[0][key] && has[1][key];
		expect_keys(flash_key_ranges_intersect(a, b), has[2]);
		expect_keys(a, has[0]);
		expect_keys(b, has[1]);
	}
	flash_report("key ranges, which may be empty or overlap, are joined and intersected");
}

int
main(void)
{
	test_tid_set(7);
	test_tid_set(31);
	test_tid_set(OFFSETS - 1);
	test_key_ranges();
	return flash_finish();
}
