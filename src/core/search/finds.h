/*
 * The rows that a walk has met, and at which hops. Where the best of them turned up tells how much
 * farther the walk must go.
 */
#ifndef FLASH_CORE_SEARCH_FINDS_H
#define FLASH_CORE_SEARCH_FINDS_H

#include <math.h>

#include "core/search/min_heap.h"
#include "core/vector/probe.h"

/* A node with rows. */
typedef struct FlashFind
{
	FlashEstimate estimate;
	FlashNodeId id;
	uint32_t hop;
	int code_distance;
} FlashFind;

/* All zero is an empty list. */
typedef struct FlashFinds
{
	FlashFind *items;
	size_t count;
	size_t capacity;
	size_t rows; /* in those nodes */

	size_t wanted;
	FlashMinHeap best;   /* so many least estimates, negated */
	FlashMinHeap others; /* the remaining ones */
} FlashFinds;

/* A hop was useful if its row may be among the best. */
typedef struct FlashUsefulHops
{
	double first;
	double mean;
	int reach; /* their greatest code distance */
} FlashUsefulHops;

extern void flash_finds_add(FlashFinds *finds, FlashFind find, int rows);
extern void flash_finds_free(FlashFinds *finds);

/* Say how many of them count as the best. */
extern void flash_finds_want(FlashFinds *finds, size_t wanted);

/* A row farther than this is not among the best. It is infinite while there are too few. */
static inline double
flash_finds_threshold(const FlashFinds *finds)
{
	return finds->best.count < finds->wanted ? INFINITY : -flash_min_heap_least(&finds->best);
}

extern FlashUsefulHops flash_useful_hops(const FlashFinds *finds);

/* VBase's test: do most of the latest finds lie beyond the best? */
extern bool flash_finds_have_relaxed(const FlashFinds *finds);

#endif
