/* A growing binary heap of rows by key, least first. Negate the keys for a heap of the greatest. */
#ifndef FLASH_CORE_SEARCH_MIN_HEAP_H
#define FLASH_CORE_SEARCH_MIN_HEAP_H

#include "core/graph/node.h"

typedef struct FlashRanked
{
	double key;
	FlashRowId row;
} FlashRanked;

/* All zero is an empty heap. */
typedef struct FlashMinHeap
{
	FlashRanked *items;
	size_t count;
	size_t capacity;
} FlashMinHeap;

extern void flash_min_heap_push(FlashMinHeap *heap, double key, FlashRowId row);
extern FlashRanked flash_min_heap_pop(FlashMinHeap *heap);
extern void flash_min_heap_free(FlashMinHeap *heap);

/* Put the items in ascending order, in which they are still a heap. */
extern void flash_min_heap_sort(FlashMinHeap *heap);

static inline double
flash_min_heap_least(const FlashMinHeap *heap)
{
	return heap->items[0].key;
}

/* Double an array's capacity, or give it a first one, if it has no room for `needed` items. */
extern void *flash_reserve(void *items, size_t *capacity, size_t needed, size_t item_size);

#endif
