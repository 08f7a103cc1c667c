#include "core/search/finds.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* The finds that VBase's test looks at. */
#define RELAXED_WINDOW 15

/* The two heaps' keys have opposite signs. */
static void
move_top(FlashMinHeap *from, FlashMinHeap *to)
{
	flash_min_heap_push(to, -flash_min_heap_pop(from).key, (FlashRowId){0});
}

void
flash_finds_add(FlashFinds *finds, FlashFind find, int rows)
{
	finds->items = flash_reserve(finds->items, &finds->capacity, finds->count + 1, sizeof(find));
	finds->items[finds->count++] = find;
	finds->rows += rows;
	if (find.estimate.distance >= flash_finds_threshold(finds))
	{
		flash_min_heap_push(&finds->others, find.estimate.distance, (FlashRowId){0});
		return;
	}
	if (finds->best.count == finds->wanted)
		move_top(&finds->best, &finds->others);
	flash_min_heap_push(&finds->best, -find.estimate.distance, (FlashRowId){0});
}

void
flash_finds_free(FlashFinds *finds)
{
	if (finds->items != NULL)
		flash_free(finds->items);
	flash_min_heap_free(&finds->best);
	flash_min_heap_free(&finds->others);
}

void
flash_finds_want(FlashFinds *finds, size_t wanted)
{
	FLASH_ASSERT(wanted > 0);
	finds->wanted = wanted;
	while (finds->best.count > wanted)
		move_top(&finds->best, &finds->others);
	while (finds->best.count < wanted && finds->others.count > 0)
		move_top(&finds->others, &finds->best);
}

/* Branch-free, as useful hops lie at random. */
FlashUsefulHops
flash_useful_hops(const FlashFinds *finds)
{
	double worst = flash_finds_threshold(finds);
	uint32_t first = UINT32_MAX;
	uint64_t sum = 0;
	uint64_t count = 0;
	int reach = 0;

	for (const FlashFind *find = finds->items; find < finds->items + finds->count; find++)
	{
		int useful = -(find->estimate.bound <= worst);

		reach = FLASH_MAX(reach, find->code_distance & useful);
		first = FLASH_MIN(first, find->hop | ~useful);
		sum += find->hop & useful;
		count -= useful;
	}
	return (FlashUsefulHops){first, (double) sum / (double) count, reach};
}

bool
flash_finds_have_relaxed(const FlashFinds *finds)
{
	double worst = flash_finds_threshold(finds);
	int beyond = 0;

	if (finds->count < RELAXED_WINDOW)
		return false;
	for (size_t i = finds->count - RELAXED_WINDOW; i < finds->count; i++)
		beyond += finds->items[i].estimate.distance > worst;
	return 2 * beyond > RELAXED_WINDOW;
}
