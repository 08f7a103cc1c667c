#include "core/search/frontier.h"

#include <string.h>

#include "core/base/host.h"
#include "core/search/min_heap.h"

/* The set of taken nodes starts with 2 ^ this many slots, which a usual query does not outgrow. */
#define FIRST_TAKEN_BITS 10

static void
allocate_taken(FlashFrontier *frontier, int bits)
{
	frontier->taken_bits = bits;
	frontier->taken = flash_alloc(sizeof(FlashNodeId) << bits);
	memset(frontier->taken, 0xff, sizeof(FlashNodeId) << bits);
}

void
flash_frontier_init(FlashFrontier *frontier, int max_distance)
{
	memset(frontier, 0, sizeof(*frontier));
	while (max_distance >> frontier->shift >= FLASH_FRONTIER_BUCKETS)
		frontier->shift++;
	frontier->entry_count = 1;
	flash_frontier_reserve(frontier, 128 * FLASH_GROUP_LANES);
	allocate_taken(frontier, FIRST_TAKEN_BITS);
}

void
flash_frontier_free(FlashFrontier *frontier)
{
	flash_free(frontier->entries);
	flash_free(frontier->taken);
}

void
flash_frontier_reserve(FlashFrontier *frontier, int pushes)
{
	frontier->entries = flash_reserve(frontier->entries, &frontier->entry_capacity,
									  frontier->entry_count + pushes, sizeof(FlashFrontierEntry));
}

/* The lanes of a group that were not pushed lately. Many were, at random, so this takes no branch.
 */
static inline uint32_t
fresh_lanes(uint32_t *restrict recent, const FlashNodeId *ids, const uint16_t *distances, int shift,
			int count)
{
	uint32_t lanes = 0;

	for (int i = count - 1; i >= 0; i--)
	{
		uint32_t push = ids[i] - ids[i] % FLASH_RECENT_PUSHES + (distances[i] >> shift) + 1;

		lanes = 2 * lanes + (recent[ids[i] % FLASH_RECENT_PUSHES] != push);
		recent[ids[i] % FLASH_RECENT_PUSHES] = push;
	}
	return lanes;
}

void
flash_frontier_push(FlashFrontier *frontier, const FlashNodeId *ids, const uint16_t *distances,
					int count)
{
	FlashFrontierEntry *restrict entries = frontier->entries;
	uint32_t entry = (uint32_t) frontier->entry_count;
	uint64_t words = frontier->filled_words;
	int shift = frontier->shift;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
		for (uint32_t lanes = fresh_lanes(frontier->recent, ids + first, distances + first, shift,
										  FLASH_MIN(count - first, FLASH_GROUP_LANES));
			 lanes != 0; entry++)
		{
			int i = first + flash_take_lane(&lanes);
			unsigned bucket = distances[i] >> shift;

			entries[entry] = (FlashFrontierEntry){ids[i], frontier->heads[bucket]};
			frontier->heads[bucket] = entry;
			frontier->filled[bucket / 64] |= UINT64_C(1) << bucket % 64;
			words |= UINT64_C(1) << bucket / 64;
		}
	frontier->entry_count = entry;
	frontier->filled_words = words;
}

/* Where `id` is in the set of taken nodes, or where it would go. */
static inline FlashNodeId *
find_taken(const FlashFrontier *frontier, FlashNodeId id)
{
	size_t mask = ((size_t) 1 << frontier->taken_bits) - 1;
	size_t place = (id * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - frontier->taken_bits);

	while (frontier->taken[place] != id && frontier->taken[place] != FLASH_NO_NODE)
		place = (place + 1) & mask;
	return &frontier->taken[place];
}

bool
flash_frontier_was_taken(const FlashFrontier *frontier, FlashNodeId id)
{
	return *find_taken(frontier, id) == id;
}

void
flash_frontier_shed(FlashFrontier *frontier, size_t count)
{
	FlashFrontierEntry *kept = flash_alloc(sizeof(FlashFrontierEntry) * (count + 1));
	uint32_t next = 1;

	for (int bucket = 0; bucket < FLASH_FRONTIER_BUCKETS; bucket++)
	{
		uint32_t entry = frontier->heads[bucket];

		frontier->heads[bucket] = 0;
		for (; entry != 0 && next <= count; entry = frontier->entries[entry].next)
			if (!flash_frontier_was_taken(frontier, frontier->entries[entry].id))
			{
				kept[next] =
					(FlashFrontierEntry){frontier->entries[entry].id, frontier->heads[bucket]};
				frontier->heads[bucket] = next++;
			}
	}
	memcpy(frontier->entries + 1, kept + 1, sizeof(FlashFrontierEntry) * (next - 1));
	frontier->entry_count = next;
	memset(frontier->recent, 0, sizeof(frontier->recent));
	flash_free(kept);
}

FlashNodeId
flash_frontier_peek(FlashFrontier *frontier, int *distance)
{
	while (frontier->filled_words != 0)
	{
		int word = __builtin_ctzll(frontier->filled_words);
		int bucket = word * 64 + __builtin_ctzll(frontier->filled[word]);

		for (uint32_t *head = &frontier->heads[bucket]; *head != 0;)
		{
			const FlashFrontierEntry *entry = &frontier->entries[*head];

			if (!flash_frontier_was_taken(frontier, entry->id))
			{
				*distance = bucket << frontier->shift;
				return entry->id;
			}
			*head = entry->next;
		}
		frontier->filled[word] &= frontier->filled[word] - 1;
		if (frontier->filled[word] == 0)
			frontier->filled_words &= frontier->filled_words - 1;
	}
	return FLASH_NO_NODE;
}

void
flash_frontier_take(FlashFrontier *frontier, FlashNodeId id)
{
	size_t size = (size_t) 1 << frontier->taken_bits;

	if (++frontier->taken_count > size / 4)
	{
		FlashNodeId *old = frontier->taken;

		allocate_taken(frontier, frontier->taken_bits + 1);
		for (size_t i = 0; i < size; i++)
			if (old[i] != FLASH_NO_NODE)
				*find_taken(frontier, old[i]) = old[i];
		flash_free(old);
	}
	*find_taken(frontier, id) = id;
}
