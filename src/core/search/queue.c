#include "core/search/queue.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Rows in a heap, however little memory there is. Shorter runs would be mostly bookkeeping. */
#define MIN_ROOM 4096

/* Rows of a run for each that is buffered. More mean smaller reads, and fewer more memory. */
#define ROWS_PER_BUFFERED 128

struct FlashRun
{
	uint64_t offset; /* of the rows not yet read */
	size_t unread;
	size_t next;
	size_t buffered;
	FlashRanked buffer[];
};

/* A heap's array doubles, so any room but a power of two would be overshot. */
FlashQueue
flash_queue(FlashSpill *spill, size_t memory)
{
	size_t room = MIN_ROOM;

	while (room <= memory / (2 * sizeof(FlashRanked)))
		room *= 2;
	return (FlashQueue){.spill = spill, .room = spill ? room : SIZE_MAX};
}

static size_t
buffer_rows(const FlashQueue *queue)
{
	return queue->room / ROWS_PER_BUFFERED;
}

/* Enter a run's next row among the heads, or free the run if it has none. */
static void
offer_run(FlashQueue *queue, size_t number)
{
	FlashRun *run = queue->runs[number];

	if (run->next == run->buffered)
	{
		if (run->unread == 0)
		{
			flash_free(run);
			queue->runs[number] = NULL;
			return;
		}
		run->next = 0;
		run->buffered = FLASH_MIN(run->unread, buffer_rows(queue));
		queue->spill->read(queue->spill, run->offset, run->buffer,
						   sizeof(FlashRanked) * run->buffered);
		run->offset += sizeof(FlashRanked) * run->buffered;
		run->unread -= run->buffered;
	}
	flash_min_heap_push(&queue->heads, run->buffer[run->next].key,
						(FlashRowId){{number >> 32, number >> 16, number}});
}

/* The least quarter stays, as it is wanted soonest. */
static void
spill_run(FlashQueue *queue)
{
	FlashMinHeap *heap = &queue->heap;
	size_t kept = heap->count / 4;
	FlashRun *run = flash_alloc_zero(sizeof(FlashRun) + sizeof(FlashRanked) * buffer_rows(queue));

	flash_min_heap_sort(heap);
	run->unread = heap->count - kept;
	run->offset =
		queue->spill->append(queue->spill, heap->items + kept, sizeof(FlashRanked) * run->unread);
	heap->count = kept;

	queue->runs =
		flash_reserve(queue->runs, &queue->run_capacity, queue->run_count + 1, sizeof(FlashRun *));
	queue->runs[queue->run_count] = run;
	offer_run(queue, queue->run_count++);
}

void
flash_queue_push(FlashQueue *queue, double key, FlashRowId row)
{
	if (queue->heap.count == queue->room)
		spill_run(queue);
	flash_min_heap_push(&queue->heap, key, row);
	queue->count++;
}

FlashRanked
flash_queue_pop(FlashQueue *queue)
{
	size_t number;
	FlashRanked least;

	FLASH_ASSERT(queue->count > 0);
	queue->count--;
	if (!flash_queue_least_is_spilled(queue))
		return flash_min_heap_pop(&queue->heap);
	number = flash_row_ordinal(flash_min_heap_pop(&queue->heads).row);
	least = queue->runs[number]->buffer[queue->runs[number]->next++];
	offer_run(queue, number);
	return least;
}

void
flash_queue_clear(FlashQueue *queue)
{
	for (size_t i = 0; i < queue->run_count; i++)
		if (queue->runs[i] != NULL)
			flash_free(queue->runs[i]);
	if (queue->runs != NULL)
		flash_free(queue->runs);
	flash_min_heap_free(&queue->heap);
	flash_min_heap_free(&queue->heads);
	*queue = (FlashQueue){.spill = queue->spill, .room = queue->room};
}
