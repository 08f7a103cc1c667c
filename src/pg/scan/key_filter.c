#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/base/arithmetic.h"
#include "pg/scan/key_filter.h"
#include "pg/storage/format.h"

/* A vectorised pass for each range is faster than a search for each key, up to about this many. */
#define FEW_RANGES 8

/* With fewer, more failing keys need a search; more would fall out of the CPU's cache. */
#define BLOOM_BITS_PER_KEY 32

/* As much as a key's range takes anyway. */
#define BITMAP_BITS_PER_KEY (BITS_PER_BYTE * sizeof(FlashKeyRange))

static inline uint64
bloom_hash(FlashKey key)
{
	return (key.high ^ key.low) * UINT64CONST(0x9e3779b97f4a7c15);
}

/* A key has two bits in one word, which the top of its hash picks. */
static inline uint64
bloom_bits(uint64 hash)
{
	return UINT64CONST(1) << (hash >> 32) % 64 | UINT64CONST(1) << (hash >> 26) % 64;
}

/* Serial keys lie close together, and then a bit for each value takes little more room. */
static bool
make_bitmap(FlashKeyTest *test)
{
	const FlashKeyRanges *set = &test->passing;
	FlashKey least = set->ranges[0].first;
	FlashKey greatest = set->ranges[set->count - 1].last;

	if (test->width == sizeof(FlashKey) || greatest.high != 0 ||
		greatest.low - least.low >= set->count * BITMAP_BITS_PER_KEY)
		return false;
	test->least = least.low;
	test->span = greatest.low - least.low + 1;
	test->bitmap =
		palloc_extended(flash_bitmap_bytes(test->span), MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
	for (size_t i = 0; i < set->count; i++)
		flash_bit_set(test->bitmap, set->ranges[i].first.low - least.low);
	return true;
}

static void
make_bloom(FlashKeyTest *test)
{
	const FlashKeyRanges *set = &test->passing;
	uint64 words = pg_nextpower2_64(set->count * BLOOM_BITS_PER_KEY / 64);

	test->bloom_shift = 64 - pg_leftmost_one_pos64(words);
	test->bloom = palloc_extended(sizeof(uint64) * words, MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
	for (size_t i = 0; i < set->count; i++)
	{
		uint64 hash = bloom_hash(set->ranges[i].first);

		test->bloom[hash >> test->bloom_shift] |= bloom_bits(hash);
	}
}

static bool
is_long_list(const FlashKeyRanges *set)
{
	for (size_t i = 0; i < set->count; i++)
		if (flash_key_less(set->ranges[i].first, set->ranges[i].last))
			return false;
	return set->count > FEW_RANGES;
}

void
flash_key_filter_add(FlashKeyFilter *filter, Relation index, const ScanKeyData *scan_key)
{
	int key = scan_key->sk_attno - 2;
	FlashKeyRanges set = flash_key_ranges(index, scan_key);
	FlashKeyTest *test = filter->tests;

	while (test < filter->tests + filter->count && test->field != FLASH_FIELD_KEY(key))
		test++;
	if (test < filter->tests + filter->count)
		test->passing = flash_key_ranges_intersect(test->passing, set);
	else
	{
		Assert(filter->count < FLASH_MAX_KEYS);
		*test = (FlashKeyTest){
			.field = FLASH_FIELD_KEY(key),
			.width = flash_key_column(index, key).width,
			.passing = set,
		};
		for (int before = 0; before < key; before++)
			test->offset += flash_key_column(index, before).width;
		filter->count++;
	}
	test->bitmap = test->bloom = NULL;
	if (is_long_list(&test->passing) && !make_bitmap(test))
		make_bloom(test);
}

/* The bit past the span is clear. */
static inline bool
is_in_bitmap(const FlashKeyTest *test, FlashKey key)
{
	return flash_bit_test(test->bitmap, Min(key.low - test->least, test->span));
}

static inline bool
key_passes(const FlashKeyTest *test, FlashKey key)
{
	uint64 hash = bloom_hash(key);

	if (test->bitmap != NULL)
		return is_in_bitmap(test, key);
	return (test->bloom == NULL ||
			(bloom_bits(hash) & ~test->bloom[hash >> test->bloom_shift]) == 0) &&
		   flash_key_ranges_contain(&test->passing, key);
}

bool
flash_keys_pass(const FlashKeyFilter *filter, const uint8 *keys)
{
	for (const FlashKeyTest *test = filter->tests; test < filter->tests + filter->count; test++)
		if (!key_passes(test, flash_key_load(keys + test->offset, test->width)))
			return false;
	return true;
}

FLASH_VECTORISED static void
mark_narrow(const uint32 *keys, int count, uint32 first, uint32 last, uint8 *restrict passes)
{
	for (int i = 0; i < count; i++)
		passes[i] |= keys[i] - first <= last - first;
}

FLASH_VECTORISED static void
mark_wide(const uint64 *keys, int count, uint64 first, uint64 last, uint8 *restrict passes)
{
	for (int i = 0; i < count; i++)
		passes[i] |= keys[i] - first <= last - first;
}

/* A range may reach beyond the greatest key of the width, or lie wholly there. */
static void
mark_range(FlashKeyRange range, const void *keys, int width, int count, bool *passes)
{
	uint64 greatest = width == sizeof(uint32) ? PG_UINT32_MAX : PG_UINT64_MAX;
	uint64 last = range.last.high != 0 ? greatest : Min(range.last.low, greatest);

	if (range.first.high != 0 || range.first.low > last)
		return;
	if (width == sizeof(uint32))
		mark_narrow(keys, count, (uint32) range.first.low, (uint32) last, (uint8 *) passes);
	else
		mark_wide(keys, count, range.first.low, last, (uint8 *) passes);
}

/* Inlined for each width, which makes the loop a few instructions. */
static pg_attribute_always_inline void
test_each(FlashKeyTest test, const uint8 *keys, int width, int count, bool *restrict passes)
{
	if (test.bitmap != NULL)
		for (int i = 0; i < count; i++)
			passes[i] = is_in_bitmap(&test, flash_key_load(keys + i * width, width));
	else
		for (int i = 0; i < count; i++)
			passes[i] = key_passes(&test, flash_key_load(keys + i * width, width));
}

void
flash_test_keys(const FlashKeyTest *test, const uint8 *keys, int count, bool *passes)
{
	if (test->width == sizeof(FlashKey))
		test_each(*test, keys, sizeof(FlashKey), count, passes);
	else if (test->passing.count <= FEW_RANGES)
		for (size_t i = 0; i < test->passing.count; i++)
			mark_range(test->passing.ranges[i], keys, test->width, count, passes);
	else if (test->width == sizeof(uint32))
		test_each(*test, keys, sizeof(uint32), count, passes);
	else
		test_each(*test, keys, sizeof(uint64), count, passes);
}
