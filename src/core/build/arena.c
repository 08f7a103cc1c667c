#include "core/build/arena.h"

#include <sched.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

#define CACHE_LINE 64

/* Writers hold a lock for well under a microsecond, so they spin. */
#define SPINS_BEFORE_YIELD 1000

typedef struct FlashArenaHeader
{
	FlashNodeId limit;
	FlashNodeId entries[FLASH_MAX_LEVELS];

	/* One for each node, so that writers in different neighbourhoods share no cache line. */
	uint8_t locks[];
} FlashArenaHeader;

static inline FlashNode *
node_at(FlashStore *store, FlashNodeId id)
{
	const FlashArena *arena = (FlashArena *) store;
	FlashNodeId place = id & (((FlashNodeId) 1 << arena->stripe_shift) - 1);

	FLASH_ASSERT(id < arena->header->limit);
	return (FlashNode *) (arena->stripes[id >> arena->stripe_shift] + place * arena->stride);
}

static const FlashNode *
arena_read(FlashStore *store, FlashNodeId id)
{
	return node_at(store, id);
}

static FlashNode *
arena_write(FlashStore *store, FlashNodeId id)
{
	FlashArena *arena = (FlashArena *) store;

	FLASH_ASSERT(arena->held_lock == NULL);
	__builtin_prefetch(flash_edge_lengths(store, node_at(store, id)), 1);
	arena->held_lock = &arena->header->locks[id];
	for (int spins = 0; __atomic_exchange_n(arena->held_lock, 1, __ATOMIC_ACQUIRE) != 0;)
		while (__atomic_load_n(arena->held_lock, __ATOMIC_RELAXED) != 0)
			if (++spins == SPINS_BEFORE_YIELD)
			{
				sched_yield();
				spins = 0;
			}
	return node_at(store, id);
}

static void
arena_release(FlashStore *store, bool changed)
{
	FlashArena *arena = (FlashArena *) store;

	(void) changed;
	if (arena->held_lock != NULL)
		__atomic_store_n(arena->held_lock, 0, __ATOMIC_RELEASE);
	arena->held_lock = NULL;
}

static void
arena_prefetch(FlashStore *store, const FlashNodeId *ids, int count, int bytes)
{
	const FlashNode *nodes[FLASH_BEAM];

	for (int i = 0; i < count; i++)
		nodes[i] = node_at(store, ids[i]);
	flash_prefetch_nodes(nodes, count, bytes);
}

static FlashNodeId
arena_limit(FlashStore *store)
{
	return ((FlashArena *) store)->header->limit;
}

static FlashNodeId
arena_entry(FlashStore *store, int level)
{
	return __atomic_load_n(&((FlashArena *) store)->header->entries[level], __ATOMIC_ACQUIRE);
}

static bool
arena_swap_entry(FlashStore *store, int level, FlashNodeId expected, FlashNodeId id)
{
	return __atomic_compare_exchange_n(&((FlashArena *) store)->header->entries[level], &expected,
									   id, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE);
}

static const FlashStoreMethods arena_methods = {
	.read = arena_read,
	.peek = arena_read,
	.write = arena_write,
	.release = arena_release,
	.prefetch = arena_prefetch,
	.limit = arena_limit,
	.entry = arena_entry,
	.swap_entry = arena_swap_entry,
};

/* An odd number of cache lines, or the nodes' headers would crowd into a few sets of the cache. */
static size_t
node_stride(const FlashLayout *layout)
{
	return FLASH_ROUND_UP(flash_lengths_size(layout) + layout->size, CACHE_LINE) | CACHE_LINE;
}

static int
stripe_shift(FlashNodeId nodes)
{
	int shift = 0;

	while ((uint64_t) FLASH_ARENA_STRIPES << shift < nodes)
		shift++;
	return shift;
}

/* The first id of a part. That of the part after the last is `nodes`. */
static uint64_t
part_start(FlashNodeId nodes, int part, int parts)
{
	uint64_t stripe = UINT64_C(1) << stripe_shift(nodes);

	return FLASH_MIN(FLASH_DIVIDE_UP(nodes, stripe) * part / parts * stripe, nodes);
}

/* What a part has before its nodes. */
static size_t
header_size(FlashNodeId nodes, int part)
{
	return part == 0 ? sizeof(FlashArenaHeader) + nodes : 0;
}

size_t
flash_arena_part_size(const FlashLayout *layout, FlashNodeId nodes, int part, int parts)
{
	size_t count = part_start(nodes, part + 1, parts) - part_start(nodes, part, parts);

	return header_size(nodes, part) + CACHE_LINE + count * node_stride(layout);
}

void
flash_arena_create(void *memory, FlashNodeId nodes)
{
	FlashArenaHeader *header = memory;

	memset(header, 0, header_size(nodes, 0));
	header->limit = nodes;
	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
		header->entries[level] = FLASH_NO_NODE;
}

void
flash_arena_attach_parts(FlashArena *arena, void *const *memory, int parts,
						 const FlashLayout *layout)
{
	FlashArenaHeader *header = memory[0];
	FlashNodeId nodes = header->limit;

	*arena = (FlashArena){
		.store = {&arena_methods, *layout, .keeps_lengths = true},
		.header = header,
		.stride = node_stride(layout),
		.stripe_shift = stripe_shift(nodes),
	};
	for (int part = 0; part < parts; part++)
	{
		uint8_t *start =
			(uint8_t *) memory[part] + header_size(nodes, part) + flash_lengths_size(layout);
		uint64_t first = part_start(nodes, part, parts);

		/* It is the blocks, not the headers, that start on a cache line. */
		start += (-(uintptr_t) (start + layout->block_offset)) % CACHE_LINE;
		for (uint64_t id = first; id < part_start(nodes, part + 1, parts);
			 id += UINT64_C(1) << arena->stripe_shift)
			arena->stripes[id >> arena->stripe_shift] = start + (id - first) * arena->stride;
	}
}
