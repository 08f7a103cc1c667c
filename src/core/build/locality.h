/*
 * Locality order: near rows get near positions. Inserted in that order, a row's walk meets the
 * nodes that the last one left in cache; stored in it, neighbours share pages.
 */
#ifndef FLASH_CORE_BUILD_LOCALITY_H
#define FLASH_CORE_BUILD_LOCALITY_H

#include "core/coding/distance.h"
#include "core/graph/node.h"

/* A region's number is stored in a byte. */
#define FLASH_MAX_REGIONS 256

/* A coarse partition, for rows too many to order at once. One flat image. */
typedef struct FlashRegions
{
	int32_t count;
	int32_t radii[FLASH_MAX_REGIONS];
	uint8_t centroids[]; /* of each region's sampled rows */
} FlashRegions;

/* Fill `order` with the numbers of `count` codes, by recursive 2-means. The computer is a model's.
 */
extern void flash_order_codes(const FlashDistanceComputer *computer, const uint8_t *codes,
							  int count, int *order);

extern size_t flash_regions_size(const FlashLayout *layout);

/* Cut sampled codes into at most `wanted` regions; near regions get near numbers. */
extern void flash_regions_train(FlashRegions *regions, const FlashDistanceComputer *computer,
								const uint8_t *codes, int count, int wanted);

/* Find the nearest region of each of up to FLASH_GROUP_LANES codes. */
extern void flash_regions_assign(const FlashRegions *regions, const FlashDistanceComputer *computer,
								 const uint8_t *codes, int count, uint8_t *assigned);

#endif
