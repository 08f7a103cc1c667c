#include "core/search/min_heap.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Items. A usual query needs no more, and so never reallocates. */
#define FIRST_CAPACITY 256

void *
flash_reserve(void *items, size_t *capacity, size_t needed, size_t item_size)
{
	if (needed <= *capacity)
		return items;
	*capacity = FLASH_MAX(FLASH_MAX(2 * *capacity, needed), FIRST_CAPACITY);
	return items ? flash_realloc(items, *capacity * item_size) : flash_alloc(*capacity * item_size);
}

void
flash_min_heap_push(FlashMinHeap *heap, double key, FlashRowId row)
{
	size_t hole = heap->count;

	FLASH_ASSERT(!isnan(key));
	heap->items = flash_reserve(heap->items, &heap->capacity, ++heap->count, sizeof(FlashRanked));
	for (; hole > 0 && heap->items[(hole - 1) / 2].key > key; hole = (hole - 1) / 2)
		heap->items[hole] = heap->items[(hole - 1) / 2];
	heap->items[hole] = (FlashRanked){key, row};
}

FlashRanked
flash_min_heap_pop(FlashMinHeap *heap)
{
	FlashRanked *items = heap->items;
	FlashRanked least = items[0];
	FlashRanked last = items[--heap->count];
	size_t hole = 0;

	FLASH_ASSERT(heap->count < heap->capacity);
	for (size_t child = 1; child < heap->count; hole = child, child = 2 * child + 1)
	{
		child += child + 1 < heap->count && items[child + 1].key < items[child].key;
		if (items[child].key >= last.key)
			break;
		items[hole] = items[child];
	}
	items[hole] = last;
	return least;
}

void
flash_min_heap_sort(FlashMinHeap *heap)
{
	FlashMinHeap rest = *heap;

	while (rest.count > 0)
	{
		FlashRanked least = flash_min_heap_pop(&rest);

		heap->items[rest.count] = least;
	}
	for (size_t i = 0; i < heap->count / 2; i++)
	{
		FlashRanked item = heap->items[i];

		heap->items[i] = heap->items[heap->count - 1 - i];
		heap->items[heap->count - 1 - i] = item;
	}
}

void
flash_min_heap_free(FlashMinHeap *heap)
{
	if (heap->items != NULL)
		flash_free(heap->items);
	*heap = (FlashMinHeap){0};
}
