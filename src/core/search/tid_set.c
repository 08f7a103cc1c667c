#include "core/search/tid_set.h"

#include "core/base/host.h"

static uint64_t
bit_count(const FlashTidSet *set)
{
	return (uint64_t) set->blocks << set->shift;
}

static void
allocate_words(FlashTidSet *set, int shift)
{
	set->shift = shift;
	set->words = flash_alloc_zero(flash_bitmap_bytes(bit_count(set)));
}

/* A whole block has all its bits set, so that a probe tests only one. */
static inline void
set_bits(FlashTidSet *set, uint64_t block, uint64_t offset)
{
	uint64_t first = (block << set->shift) + offset;

	flash_bit_set(set->words, first);
	if (offset == FLASH_WHOLE_BLOCK)
		for (uint64_t bit = first + 1; bit < (block + 1) << set->shift; bit++)
			flash_bit_set(set->words, bit);
}

/* The first bit from `bit` on that is set, or bit_count(). */
static uint64_t
next_bit(const FlashTidSet *set, uint64_t bit)
{
	uint64_t last = bit_count(set) / 64;
	uint64_t word = bit / 64;
	uint64_t rest = word <= last ? set->words[word] & UINT64_MAX << bit % 64 : 0;

	while (rest == 0 && word < last)
		rest = set->words[++word];
	return rest != 0 ? 64 * word + __builtin_ctzll(rest) : bit_count(set);
}

static inline uint16_t
offset_of(const FlashTidSet *set, uint64_t bit)
{
	return (uint16_t) (bit & ((UINT64_C(1) << set->shift) - 1));
}

/* The next row or whole block after the one at `bit`. */
static uint64_t
next_member(const FlashTidSet *set, uint64_t bit)
{
	bool whole = offset_of(set, bit) == FLASH_WHOLE_BLOCK;

	return next_bit(set, bit + (whole ? UINT64_C(1) << set->shift : 1));
}

static __attribute__((noinline)) void
widen(FlashTidSet *set, uint16_t offset)
{
	FlashTidSet old = *set;

	allocate_words(set, 32 - __builtin_clz(offset));
	for (uint64_t bit = next_bit(&old, 0); bit < bit_count(&old); bit = next_member(&old, bit))
		set_bits(set, bit >> old.shift, offset_of(&old, bit));
	flash_free(old.words);
}

FlashTidSet *
flash_tid_set_create(uint32_t blocks)
{
	FlashTidSet *set = flash_alloc(sizeof(FlashTidSet));

	set->blocks = blocks;
	allocate_words(set, FLASH_FIRST_TID_SHIFT);
	return set;
}

void
flash_tid_set_add(FlashTidSet *set, uint32_t block, uint16_t offset)
{
	if (block >= set->blocks)
		return;
	if (offset >> set->shift != 0)
		widen(set, offset);
	set_bits(set, block, offset);
}

void
flash_tid_set_intersect(FlashTidSet *set, const FlashTidSet *other)
{
	for (uint64_t bit = next_bit(set, 0); bit < bit_count(set); bit = next_member(set, bit))
		if (offset_of(set, bit) != FLASH_WHOLE_BLOCK &&
			!flash_tid_set_contains(other, bit >> set->shift, offset_of(set, bit)))
			set->words[bit / 64] &= ~(UINT64_C(1) << bit % 64);
}

FlashTidCount
flash_tid_set_count(const FlashTidSet *set, double rows_per_page)
{
	uint64_t last_block = UINT64_MAX;
	uint64_t rows = 0;
	uint64_t pages = 0;
	uint64_t whole = 0;

	for (uint64_t word = 0; word <= bit_count(set) / 64; word++)
		for (uint64_t rest = set->words[word]; rest != 0; rest &= rest - 1)
		{
			uint64_t bit = 64 * word + __builtin_ctzll(rest);

			rows++;
			whole += offset_of(set, bit) == FLASH_WHOLE_BLOCK;
			pages += bit >> set->shift != last_block;
			last_block = bit >> set->shift;
		}
	return (FlashTidCount){(double) (rows - (whole << set->shift)) + (double) whole * rows_per_page,
						   (double) pages};
}

/* A whole block has all its bits set, and so passes any offset. */
FlashTidSieve *
flash_tid_sieve(const FlashTidSet *set)
{
	FlashTidSieve *sieve = flash_alloc_zero(sizeof(FlashTidSieve));

	sieve->shift = set->shift;
	for (uint64_t word = 0; word <= bit_count(set) / 64; word++)
	{
		uint8_t *bytes = sieve->bytes + 8 * word % sizeof(sieve->bytes);
		uint64_t bits = set->words[word];

		for (int i = 0; i < 8; i++)
			bytes[i] |= (uint8_t) (bits >> 8 * i);
	}
	return sieve;
}

void
flash_tid_set_free(FlashTidSet *set)
{
	flash_free(set->words);
	flash_free(set);
}

uint32_t
flash_tid_set_next_block(const FlashTidSet *set, uint32_t block)
{
	return (uint32_t) (next_bit(set, (uint64_t) block << set->shift) >> set->shift);
}
