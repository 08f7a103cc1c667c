/*
 * The codes of some slots, out of more than memory may hold. The slots are named first; then one
 * pass over the file, in order, reads the parts that have any of them.
 */
#ifndef FLASH_PG_BUILD_CODE_SET_H
#define FLASH_PG_BUILD_CODE_SET_H

#include "core/base/arithmetic.h"
#include "core/graph/node.h"
#include "pg/build/temp_file.h"

typedef struct FlashCodeSet
{
	const FlashTempFile *file;
	size_t code_bytes;
	FlashNodeId slots; /* in the file */
	size_t room;
	size_t count;
	uint64_t *named; /* a bit for each slot; NULL if all codes are loaded, for good */
	uint32 *before;  /* for each word of those, how many are set in the words before it */
	uint8 *codes;    /* in the order of their slots */
	uint8 *stretch;
} FlashCodeSet;

extern bool flash_codes_fit(size_t code_bytes, FlashNodeId slots, size_t memory);

/* It has room for at least `least` codes, even if that takes more than `memory` bytes. */
extern FlashCodeSet flash_code_set(const FlashTempFile *file, size_t code_bytes, FlashNodeId slots,
								   size_t memory, size_t least);

extern void flash_code_set_clear(FlashCodeSet *set);

/* Returns false, and names none of them, if they might not fit. */
extern bool flash_code_set_name(FlashCodeSet *set, const FlashNodeId *slots, int count);

extern void flash_code_set_load(FlashCodeSet *set);

static inline const uint8 *
flash_code_of(const FlashCodeSet *set, FlashNodeId slot)
{
	uint64 earlier;

	if (set->named == NULL)
		return set->codes + set->code_bytes * slot;
	Assert(flash_bit_test(set->named, slot));
	earlier = set->named[slot / 64] & ((UINT64CONST(1) << slot % 64) - 1);
	return set->codes + set->code_bytes * (set->before[slot / 64] + __builtin_popcountll(earlier));
}

#endif
