/* The memory that the core asks of its host. It comes from the current context. */
#include "postgres.h"

#include "core/base/host.h"

/* Bytes in a cache line. An offset of up to this must fit in one byte. */
#define ALIGNMENT 64

/*
 * Return the aligned place in a chunk, to which `size` bytes at `contents` are moved first. The
 * byte before it says how far into the chunk it is.
 */
static void *
align_within(uint8 *chunk, const uint8 *contents, size_t size)
{
	uint8 *memory = (uint8 *) TYPEALIGN(ALIGNMENT, chunk + 1);

	memmove(memory, contents, size);
	memory[-1] = (uint8) (memory - chunk);
	return memory;
}

static uint8
offset_of(const uint8 *memory)
{
	return memory[-1];
}

void *
flash_alloc(size_t size)
{
	uint8 *chunk = palloc_extended(size + ALIGNMENT, MCXT_ALLOC_HUGE);

	return align_within(chunk, chunk, 0);
}

void *
flash_alloc_zero(size_t size)
{
	return memset(flash_alloc(size), 0, size);
}

void *
flash_realloc(void *memory, size_t size)
{
	uint8 offset = offset_of(memory);
	uint8 *chunk = repalloc_huge((uint8 *) memory - offset, size + ALIGNMENT);

	return align_within(chunk, chunk + offset, size);
}

void
flash_free(void *memory)
{
	pfree((uint8 *) memory - offset_of(memory));
}
