/*
 * A store in plain memory, which processes or threads may share at different addresses.
 *
 * The memory may be in several parts, so that several processes can allocate it at once. Nodes lie
 * in stripes of consecutive ids, and each part holds an even share of the stripes.
 *
 * Readers take no lock. The worst that one can see is an id with the code of the lane's previous
 * occupant, which costs a detour, as a stale edge does.
 */
#ifndef FLASH_CORE_BUILD_ARENA_H
#define FLASH_CORE_BUILD_ARENA_H

#include "core/graph/store.h"

#define FLASH_ARENA_STRIPES 128

/* One user's handle. */
typedef struct FlashArena
{
	FlashStore store;
	struct FlashArenaHeader *header;
	size_t stride;
	uint8_t *held_lock;
	int stripe_shift;
	uint8_t *stripes[FLASH_ARENA_STRIPES];
} FlashArena;

extern size_t flash_arena_part_size(const FlashLayout *layout, FlashNodeId nodes, int part,
									int parts);

/* Prepare the first part. Each node must be written before it is read. */
extern void flash_arena_create(void *memory, FlashNodeId nodes);

/* Mappings of the same memory must be equally aligned within a cache line. */
extern void flash_arena_attach_parts(FlashArena *arena, void *const *memory, int parts,
									 const FlashLayout *layout);

/* The same for an arena in one part. */
static inline size_t
flash_arena_size(const FlashLayout *layout, FlashNodeId nodes)
{
	return flash_arena_part_size(layout, nodes, 0, 1);
}

static inline void
flash_arena_attach(FlashArena *arena, void *memory, const FlashLayout *layout)
{
	flash_arena_attach_parts(arena, &memory, 1, layout);
}

#endif
