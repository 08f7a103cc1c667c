/*
 * A priority queue of rows that may outgrow memory: an array heap (Brengel et al., 2000) of one
 * level. When its heap is full, the greater part of that is written out as a sorted run, and pops
 * merge the heap with the runs. Each row is written at most once, and each run keeps about one bit
 * in memory for each of its rows.
 */
#ifndef FLASH_CORE_SEARCH_QUEUE_H
#define FLASH_CORE_SEARCH_QUEUE_H

#include "core/search/min_heap.h"

/* Temporary storage, which the host provides and reclaims. Either method may jump out. */
typedef struct FlashSpill FlashSpill;

struct FlashSpill
{
	/* Returns the offset at which the bytes were put. */
	uint64_t (*append)(FlashSpill *spill, const void *bytes, size_t size);
	void (*read)(FlashSpill *spill, uint64_t offset, void *bytes, size_t size);
};

typedef struct FlashRun FlashRun;

typedef struct FlashQueue
{
	size_t count;
	FlashMinHeap heap;
	size_t room; /* of the heap, in rows */
	FlashSpill *spill;

	FlashRun **runs; /* NULL once used up */
	size_t run_count;
	size_t run_capacity;
	FlashMinHeap heads; /* each run's least key, with the run's number in place of a row */
} FlashQueue;

/* An empty queue that keeps to about `memory` bytes; or, with no `spill`, takes what it needs. */
extern FlashQueue flash_queue(FlashSpill *spill, size_t memory);

extern void flash_queue_push(FlashQueue *queue, double key, FlashRowId row);
extern FlashRanked flash_queue_pop(FlashQueue *queue);

/* Free the queue's memory. It may be filled again. */
extern void flash_queue_clear(FlashQueue *queue);

static inline bool
flash_queue_least_is_spilled(const FlashQueue *queue)
{
	return queue->heads.count > 0 &&
		   (queue->heap.count == 0 ||
			flash_min_heap_least(&queue->heads) < flash_min_heap_least(&queue->heap));
}

static inline double
flash_queue_least(const FlashQueue *queue)
{
	return flash_min_heap_least(flash_queue_least_is_spilled(queue) ? &queue->heads : &queue->heap);
}

/* Rows in the order of their words, as a number that a key holds exactly. */
static inline uint64_t
flash_row_ordinal(FlashRowId row)
{
	return (uint64_t) row.words[0] << 32 | (uint64_t) row.words[1] << 16 | row.words[2];
}

#endif
