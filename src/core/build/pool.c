#include "core/build/pool.h"

#include <string.h>

#include "core/base/host.h"
#include "core/graph/store.h"

/* However short the lists, selection needs this many to choose from. */
#define MIN_TARGETS 32

/* Offers whose pools are on their way from memory while one is taken. */
#define PREFETCH_AHEAD 16

#define NO_ENTRY UINT64_MAX

#define MAX_ROOM (FLASH_MAX_POOL_TARGETS * 3 / 2)

static int
most_targets(int capacity)
{
	return FLASH_MAX(2 * capacity, MIN_TARGETS);
}

/* In an odd number of cache lines, so that the pools' starts do not compete for a few sets. */
static int
room_for(int capacity)
{
	return (most_targets(capacity) * 3 / 2 - 8) / 16 * 16 + 8;
}

size_t
flash_pool_size(int capacity)
{
	return sizeof(uint16_t) + sizeof(FlashPooled) * room_for(capacity);
}

void
flash_pools_init(FlashPools *pools, int capacity, size_t count)
{
	*pools = (FlashPools){
		.most = most_targets(capacity),
		.room = room_for(capacity),
		.counts = flash_alloc(sizeof(uint16_t) * count),
		.entries = flash_alloc(sizeof(FlashPooled) * room_for(capacity) * count),
		.nearest = flash_alloc(sizeof(FlashPooled) << FLASH_HASH_BITS),
	};
	for (int direction = 0; direction < 1 << FLASH_HASH_BITS; direction++)
		pools->nearest[direction] = NO_ENTRY;
}

void
flash_pools_reset(FlashPools *pools, FlashNodeId first, size_t count)
{
	pools->first = first;
	memset(pools->counts, 0, sizeof(uint16_t) * count);
}

static inline FlashPooled *
entries_of(const FlashPools *pools, FlashNodeId slot)
{
	return pools->entries + (size_t) pools->room * (slot - pools->first);
}

static inline uint16_t
direction_of(FlashPooled entry)
{
	return (uint16_t) (entry >> 32);
}

/* Leaves `nearest` as it found it, so that it never needs clearing. */
static int
keep_directions(FlashPooled *restrict nearest, const FlashPooled *entries, int count,
				FlashPooled *restrict kept)
{
	int used = 0;

	for (int i = 0; i < count; i++)
		nearest[direction_of(entries[i])] =
			FLASH_MIN(nearest[direction_of(entries[i])], entries[i]);
	for (int i = 0; i < count; i++)
	{
		kept[used] = nearest[direction_of(entries[i])];
		nearest[direction_of(entries[i])] = NO_ENTRY;
		used += kept[used] != NO_ENTRY;
	}
	return used;
}

/* No two keys are equal, as their directions differ. The loops run over whole vectors. */
FLASH_VECTORISED static void
sort_by_counting(const FlashPooled *entries, int count, FlashPooled *restrict sorted)
{
	uint32_t keys[FLASH_ROUND_UP(MAX_ROOM, 16)];

	memset(keys, 0, sizeof(uint32_t) * FLASH_ROUND_UP(count, 16));
	for (int i = 0; i < count; i++)
		keys[i] = (uint32_t) (entries[i] >> 32);
	for (int first = 0; first < count; first += 16)
	{
		uint32_t nearer[16] = {0};

		for (int i = 0; i < count; i++)
#pragma omp simd
			for (int lane = 0; lane < 16; lane++)
				nearer[lane] += keys[i] < keys[first + lane];
		for (int lane = 0; lane < FLASH_MIN(count - first, 16); lane++)
			sorted[nearer[lane]] = entries[first + lane];
	}
}

/*
 * Keep the nearer half, and the rest at even steps out to the farthest. A far row that offers
 * itself has nothing nearer to this side, and so may have no other way in.
 */
static void
thin_out(FlashPooled *sorted, int count, int most)
{
	int near = most / 2;

	for (int i = near; i < most; i++)
		sorted[i] = sorted[near - 1 + (i + 1 - near) * (count - near) / (most - near)];
}

void
flash_pool_prune(FlashPools *pools, FlashNodeId slot)
{
	uint16_t *count = &pools->counts[slot - pools->first];
	FlashPooled kept[MAX_ROOM];
	int directions = keep_directions(pools->nearest, entries_of(pools, slot), *count, kept);

	sort_by_counting(kept, directions, entries_of(pools, slot));
	if (directions > pools->most)
		thin_out(entries_of(pools, slot), directions, pools->most);
	*count = (uint16_t) FLASH_MIN(directions, pools->most);
}

void
flash_pools_add(FlashPools *pools, const FlashOffer *offers, size_t count)
{
	for (size_t i = 0; i < count; i++)
	{
		FlashNodeId later = offers[FLASH_MIN(i + PREFETCH_AHEAD, count - 1)].owner;
		uint16_t *used = &pools->counts[offers[i].owner - pools->first];

		__builtin_prefetch(entries_of(pools, later) + pools->counts[later - pools->first], 1);
		if (*used == pools->room)
			flash_pool_prune(pools, offers[i].owner);
		entries_of(pools, offers[i].owner)[(*used)++] = (uint64_t) offers[i].distance << 48 |
														(uint64_t) offers[i].direction << 32 |
														offers[i].target;
	}
}

int
flash_pool_targets(const FlashPools *pools, FlashNodeId slot, FlashNodeId *targets)
{
	const FlashPooled *entries = entries_of(pools, slot);
	int count = pools->counts[slot - pools->first];

	for (int i = 0; i < count; i++)
		targets[i] = (FlashNodeId) entries[i];
	return count;
}
