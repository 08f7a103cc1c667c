/*
 * The nodes that a scan has seen in a block but not yet read, nearest first, and those it has read.
 *
 * A scan may be asked to go on for ever, so nodes are dropped only for want of memory. Code
 * distances are small integers, which makes a bucket for each a queue with constant-time pushes;
 * and a node is seen from several others. A small cache keeps most such copies out, and the rest
 * are weeded out when they come up.
 */
#ifndef FLASH_CORE_SEARCH_FRONTIER_H
#define FLASH_CORE_SEARCH_FRONTIER_H

#include "core/coding/distance.h"
#include "core/graph/node.h"

/* As many as two levels of 64-bit words can index. Fewer would order near nodes more roughly. */
#define FLASH_FRONTIER_BUCKETS 4096

/* Pushes that are remembered. More would catch more copies, but crowd the CPU's first cache. */
#define FLASH_RECENT_PUSHES (2 * FLASH_FRONTIER_BUCKETS)

typedef struct FlashFrontierEntry
{
	FlashNodeId id;
	uint32_t next; /* in the same bucket; entry 0 ends the list */
} FlashFrontierEntry;

typedef struct FlashFrontier
{
	int shift;             /* from a distance to its bucket */
	uint64_t filled_words; /* which words of `filled` are not zero */
	uint64_t filled[FLASH_FRONTIER_BUCKETS / 64];
	uint32_t heads[FLASH_FRONTIER_BUCKETS];
	uint32_t
		recent[FLASH_RECENT_PUSHES]; /* by the low bits of an id: the rest, and its bucket + 1 */
	FlashFrontierEntry *entries;
	size_t entry_count;
	size_t entry_capacity;

	FlashNodeId *taken; /* a hash set, with FLASH_NO_NODE in empty places */
	size_t taken_count;
	int taken_bits;
} FlashFrontier;

extern void flash_frontier_init(FlashFrontier *frontier, int max_distance);
extern void flash_frontier_free(FlashFrontier *frontier);

/* Make room for this many pushes, so that they can happen while a node is held. */
extern void flash_frontier_reserve(FlashFrontier *frontier, int pushes);
extern void flash_frontier_push(FlashFrontier *frontier, const FlashNodeId *ids,
								const uint16_t *distances, int count);

/*
 * Promise to push a node, unless it was pushed or announced lately, at any distance. Returns
 * whether it is new. The bucket past the last stands for a distance that is not known yet.
 */
static inline bool
flash_frontier_announce(FlashFrontier *frontier, FlashNodeId id)
{
	uint32_t *recent = &frontier->recent[id % FLASH_RECENT_PUSHES];
	uint32_t first_bucket = id - id % FLASH_RECENT_PUSHES + 1;
	bool is_new = *recent - first_bucket > FLASH_FRONTIER_BUCKETS;

	*recent = is_new ? first_bucket + FLASH_FRONTIER_BUCKETS : *recent;
	return is_new;
}

/* Keep only the nearest `count` entries. The others may be pushed again, or left to a sweep. */
extern void flash_frontier_shed(FlashFrontier *frontier, size_t count);

/* The nearest node not yet taken, and its distance, rounded down; or FLASH_NO_NODE. */
extern FlashNodeId flash_frontier_peek(FlashFrontier *frontier, int *distance);
extern void flash_frontier_take(FlashFrontier *frontier, FlashNodeId id);
extern bool flash_frontier_was_taken(const FlashFrontier *frontier, FlashNodeId id);

#endif
