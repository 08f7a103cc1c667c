/*
 * A set of heap TIDs that can be probed, which a TIDBitmap cannot. Each block has as many bits as
 * the fullest needs, so the set takes about one for each row of the table.
 */
#ifndef FLASH_CORE_SEARCH_TID_SET_H
#define FLASH_CORE_SEARCH_TID_SET_H

#include "core/base/arithmetic.h"

/* In place of an offset: all rows of the block. Its bit answers for offsets that have none. */
#define FLASH_WHOLE_BLOCK 0

/* Bits for a block at first, as a power of two. Eight suit the few vectors that fill a page. */
#define FLASH_FIRST_TID_SHIFT 3

typedef struct FlashTidSet
{
	uint32_t blocks;
	int shift; /* each block has 1 << shift bits, one for each offset */
	uint64_t *words;
} FlashTidSet;

typedef struct FlashTidCount
{
	double rows;
	double pages;
} FlashTidCount;

/* An empty set, which ignores the blocks from `blocks` on. */
extern FlashTidSet *flash_tid_set_create(uint32_t blocks);
extern void flash_tid_set_add(FlashTidSet *set, uint32_t block, uint16_t offset);

/* Remove the rows that are not in `other`. Whole blocks stay. */
extern void flash_tid_set_intersect(FlashTidSet *set, const FlashTidSet *other);

/* A whole block counts as `rows_per_page`. */
extern FlashTidCount flash_tid_set_count(const FlashTidSet *set, double rows_per_page);
extern void flash_tid_set_free(FlashTidSet *set);

/* The first block from `block` on that has a row in the set; `set->blocks` if there is none. */
extern uint32_t flash_tid_set_next_block(const FlashTidSet *set, uint32_t block);

static inline bool
flash_tid_set_contains(const FlashTidSet *set, uint32_t block, uint16_t offset)
{
	uint64_t bit =
		((uint64_t) block << set->shift) + (offset >> set->shift == 0 ? offset : FLASH_WHOLE_BLOCK);

	return block < set->blocks && flash_bit_test(set->words, bit);
}

/*
 * A set folded onto so few bits that it stays in the CPU's cache, and takes half the time to probe.
 * It passes each TID of the set. It passes others if the set has more bits than it, or if their
 * offsets are greater than any in the set.
 */
typedef struct FlashTidSieve
{
	int shift; /* the set's */
	uint8_t bytes[UINT16_MAX + 1];
} FlashTidSieve;

extern FlashTidSieve *flash_tid_sieve(const FlashTidSet *set);

/* `shift` is the sieve's. This is faster where that is a constant. */
static inline uint16_t
flash_sieve_byte(int shift, uint16_t low_block_bits, uint16_t offset)
{
	return (uint16_t) (((uint32_t) low_block_bits << (shift - 3)) + offset % (1U << shift) / 8);
}

static inline void
flash_sieve_add(FlashTidSieve *sieve, uint16_t low_block_bits, uint16_t offset)
{
	sieve->bytes[flash_sieve_byte(sieve->shift, low_block_bits, offset)] |= 1U << offset % 8;
}

static inline uint32_t
flash_sieve_passes(const FlashTidSieve *sieve, int shift, uint16_t low_block_bits, uint16_t offset)
{
	return sieve->bytes[flash_sieve_byte(shift, low_block_bits, offset)] >> offset % 8 & 1;
}

#endif
