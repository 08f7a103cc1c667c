#include "core/build/pool.h"

#include <string.h>

#include "core/base/host.h"
#include "core/graph/store.h"

/* However short the lists, selection needs this many to choose from. */
#define MIN_ROOM 32

/* Offers whose pools are on their way from memory while one is taken. */
#define PREFETCH_AHEAD 8

/* A key is a distance above a direction. */
#define DIRECTION_MASK UINT16_MAX

static int
room_for(int capacity)
{
	return FLASH_MAX(FLASH_ROUND_UP(2 * capacity, 16), MIN_ROOM);
}

size_t
flash_pool_size(int capacity)
{
	return sizeof(uint16_t) + 2 * sizeof(uint32_t) * room_for(capacity);
}

void
flash_pools_init(FlashPools *pools, int capacity, size_t count)
{
	pools->room = room_for(capacity);
	pools->counts = flash_alloc(sizeof(uint16_t) * count);
	pools->entries = flash_alloc(2 * sizeof(uint32_t) * pools->room * count);
}

void
flash_pools_reset(FlashPools *pools, FlashNodeId first, size_t count)
{
	pools->first = first;
	memset(pools->counts, 0, sizeof(uint16_t) * count);
}

static inline uint32_t *
keys_of(const FlashPools *pools, FlashNodeId slot)
{
	return pools->entries + (size_t) 2 * pools->room * (slot - pools->first);
}

/* These run over whole vectors, since a loop that ends anywhere is slower than the lanes saved. */
static inline int
find_key(const uint32_t *keys, int count, uint32_t key, uint32_t mask)
{
	int found = count;

	for (int i = 0; i < FLASH_ROUND_UP(count, 16); i++)
	{
		int place = ((keys[i] ^ key) & mask) == 0 ? i : INT32_MAX;

		found = FLASH_MIN(found, place);
	}
	return found;
}

static inline uint32_t
greatest_key(const uint32_t *keys, int room)
{
	uint32_t greatest = 0;

	for (int i = 0; i < room; i++)
		greatest = FLASH_MAX(greatest, keys[i]);
	return greatest;
}

FLASH_VECTORISED static void
add_offers(const FlashPools *pools, const FlashOffer *offers, size_t count)
{
	int room = pools->room;

	for (size_t i = 0; i < count; i++)
	{
		uint32_t key = (uint32_t) offers[i].distance << 16 | offers[i].direction;
		uint32_t *keys = keys_of(pools, offers[i].owner);
		uint16_t *used = &pools->counts[offers[i].owner - pools->first];
		int place = find_key(keys, *used, key, DIRECTION_MASK);

		if (i + PREFETCH_AHEAD < count)
			flash_prefetch_bytes(keys_of(pools, offers[i + PREFETCH_AHEAD].owner), 128);
		if (place == room)
			place = find_key(keys, room, greatest_key(keys, room), UINT32_MAX);
		if (place == *used)
			++*used;
		else if (keys[place] <= key)
			continue;
		keys[place] = key;
		keys[room + place] = offers[i].target;
	}
}

void
flash_pools_add(FlashPools *pools, const FlashOffer *offers, size_t count)
{
	add_offers(pools, offers, count);
}

const FlashNodeId *
flash_pool_targets(const FlashPools *pools, FlashNodeId slot, int *count)
{
	*count = pools->counts[slot - pools->first];
	return keys_of(pools, slot) + pools->room;
}

/* No two keys are equal, as their directions differ. */
FLASH_VECTORISED static void
sort_by_counting(uint32_t *keys, int count, int room, FlashNodeId *restrict sorted)
{
	int padded = FLASH_ROUND_UP(count, 16);

	memset(keys + count, 0xff, sizeof(uint32_t) * (padded - count));
	for (int i = 0; i < count; i++)
	{
		int nearer = 0;

		for (int j = 0; j < padded; j++)
			nearer += keys[j] < keys[i];
		sorted[nearer] = keys[room + i];
	}
}

int
flash_pool_sorted(const FlashPools *pools, FlashNodeId slot, FlashNodeId *targets)
{
	int count = pools->counts[slot - pools->first];

	sort_by_counting(keys_of(pools, slot), count, pools->room, targets);
	return count;
}
