/*
 * The candidates of a node, gathered from offers in any order and in bounded room: the HashPrune of
 * PiPNN. A pool keeps one candidate for each direction, the nearer, and when it is full gives up
 * the farthest. So the edges of a hub spread out, however many rows it is nearest to.
 */
#ifndef FLASH_CORE_BUILD_POOL_H
#define FLASH_CORE_BUILD_POOL_H

#include "core/build/carve.h"

#define FLASH_MAX_POOL_ROOM FLASH_ROUND_UP(2 * FLASH_MAX_NEIGHBOURS, 16)

/* Those of consecutive slots. */
typedef struct FlashPools
{
	FlashNodeId first;
	int room; /* of each, a multiple of 16 */
	uint16_t *counts;
	uint32_t *entries; /* for each pool its keys, and then its targets */
} FlashPools;

/* Bytes of one pool, for nodes of so many neighbours. */
extern size_t flash_pool_size(int capacity);

extern void flash_pools_init(FlashPools *pools, int capacity, size_t count);

/* Empty `count` of them, for the slots from `first` on. */
extern void flash_pools_reset(FlashPools *pools, FlashNodeId first, size_t count);

extern void flash_pools_add(FlashPools *pools, const FlashOffer *offers, size_t count);

/* A slot's candidates, in no order. Sets *count. */
extern const FlashNodeId *flash_pool_targets(const FlashPools *pools, FlashNodeId slot, int *count);

/* List them nearest first, each once. Returns their number. */
extern int flash_pool_sorted(const FlashPools *pools, FlashNodeId slot, FlashNodeId *targets);

#endif
