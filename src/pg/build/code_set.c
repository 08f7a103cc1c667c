#include "postgres.h"

#include "core/base/host.h"
#include "pg/build/code_set.h"

/* A read spans at most so many bytes, and one code more. A system call costs as much as a few. */
#define STRETCH_SIZE ((size_t) 32 * 1024)

static size_t
room_in(size_t memory, size_t code_bytes, FlashNodeId slots)
{
	return (memory - Min(memory / 2, flash_bitmap_bytes(slots) * 3 / 2)) / code_bytes;
}

bool
flash_codes_fit(size_t code_bytes, FlashNodeId slots, size_t memory)
{
	return room_in(memory, code_bytes, slots) >= slots;
}

FlashCodeSet
flash_code_set(const FlashTempFile *file, size_t code_bytes, FlashNodeId slots, size_t memory,
			   size_t least)
{
	FlashCodeSet set = {.file = file,
						.code_bytes = code_bytes,
						.slots = slots,
						.room = Max(room_in(memory, code_bytes, slots), least)};

	set.codes = flash_alloc(code_bytes * Min(set.room, slots));
	if (set.room >= slots)
	{
		flash_temp_read(file, 0, set.codes, code_bytes * slots);
		return set;
	}
	set.named = flash_alloc(flash_bitmap_bytes(slots));
	set.before = flash_alloc(flash_bitmap_bytes(slots) / 2);
	set.stretch = flash_alloc(STRETCH_SIZE + code_bytes);
	return set;
}

void
flash_code_set_clear(FlashCodeSet *set)
{
	memset(set->named, 0, flash_bitmap_bytes(set->slots));
	set->count = 0;
}

bool
flash_code_set_name(FlashCodeSet *set, const FlashNodeId *slots, int count)
{
	if (set->count + count > set->room)
		return false;
	for (int i = 0; i < count; i++)
	{
		set->count += !flash_bit_test(set->named, slots[i]);
		flash_bit_set(set->named, slots[i]);
	}
	return true;
}

/* Read from a named slot to the last one within a stretch. Returns the slot after that. */
static FlashNodeId
read_stretch(FlashCodeSet *set, FlashNodeId first)
{
	FlashNodeId last = first + Min(STRETCH_SIZE / set->code_bytes, set->slots - 1 - first);

	while (!flash_bit_test(set->named, last))
		last--;
	flash_temp_read(set->file, (uint64) set->code_bytes * first, set->stretch,
					set->code_bytes * (last + 1 - first));
	return last + 1;
}

void
flash_code_set_load(FlashCodeSet *set)
{
	FlashNodeId first = 0;
	FlashNodeId end = 0;
	uint32 count = 0;

	for (size_t word = 0; word <= set->slots / 64; word++)
	{
		set->before[word] = count;
		for (uint64 bits = set->named[word]; bits != 0; bits &= bits - 1)
		{
			FlashNodeId slot = word * 64 + __builtin_ctzll(bits);

			if (slot >= end)
				end = read_stretch(set, first = slot);
			memcpy(set->codes + set->code_bytes * count++,
				   set->stretch + set->code_bytes * (slot - first), set->code_bytes);
		}
	}
}
