/*
 * The candidates of a node, gathered from offers in any order and in bounded room: the HashPrune of
 * PiPNN. A pool keeps one candidate for each direction, the nearer, and if those are too many, the
 * nearest and a share of the others. So the edges of a hub spread out, however many rows it is
 * nearest to.
 */
#ifndef FLASH_CORE_BUILD_POOL_H
#define FLASH_CORE_BUILD_POOL_H

#include "core/build/carve.h"

#define FLASH_MAX_POOL_TARGETS (2 * FLASH_MAX_NEIGHBOURS)

/* A target, below its distance and its direction. */
typedef uint64_t FlashPooled;

/* Those of consecutive slots. Offers are only appended, until a pool is full or is asked for. */
typedef struct FlashPools
{
	FlashNodeId first;
	int most; /* candidates that pruning leaves */
	int room;
	uint16_t *counts;
	FlashPooled *entries;
	FlashPooled *nearest; /* of each direction, while a pool is pruned */
} FlashPools;

/* Bytes of one pool, for nodes of so many neighbours. */
extern size_t flash_pool_size(int capacity);

extern void flash_pools_init(FlashPools *pools, int capacity, size_t count);

/* Empty `count` of them, for the slots from `first` on. */
extern void flash_pools_reset(FlashPools *pools, FlashNodeId first, size_t count);

extern void flash_pools_add(FlashPools *pools, const FlashOffer *offers, size_t count);

/* Once all offers are in: leave each candidate once, nearest first. */
extern void flash_pool_prune(FlashPools *pools, FlashNodeId slot);

/* List the candidates of a pruned pool, and return their number. */
extern int flash_pool_targets(const FlashPools *pools, FlashNodeId slot, FlashNodeId *targets);

#endif
