/*
 * The directory of a generation: for each node id, the heap TID and the keys of the node's row,
 * packed densely, each field on pages of its own. It lets a scan test a row without visiting its
 * node. A field is a radix tree of fixed height, like a page table: a root, maps, and leaves.
 *
 * Entries are hints that never hide a committed row. One may be stale, or stand for no node at all,
 * so a reader takes the row itself from the node, by flash_peek(). An entry says nothing of its
 * node's twins, which have their own. docs/internals/concurrency.md argues this.
 *
 * This header is for reading; directory_write.h is for writing.
 */
#ifndef FLASH_PG_STORAGE_DIRECTORY_H
#define FLASH_PG_STORAGE_DIRECTORY_H

#include "pg/storage/generation.h"

/* A reader holds no pin or lock between calls, and needs no closing. */
typedef struct FlashDirectory
{
	FlashGraph *graph;
	MemoryContext context;
	FlashNodeId limit;                    /* above the id of every row that the reader can see */
	BlockNumber **maps[FLASH_MAX_FIELDS]; /* copies of those read so far */
} FlashDirectory;

/* A copy of one leaf: the entries of the ids from `first` on. */
typedef struct FlashDirectoryRun
{
	FlashNodeId first;
	int count;
	uint8 entries[FLASH_DIRECTORY_ROOM] pg_attribute_aligned(8);
} FlashDirectoryRun;

/*
 * Returns false if the graph has no directory, being untrained or of format 1. The graph must have
 * been opened after the reader's snapshot was taken. Allocates in the current memory context.
 */
extern bool flash_directory_open(FlashDirectory *directory, FlashGraph *graph);

/*
 * Copy the entries of up to FLASH_MAX_LANES ids, in any order, reading each leaf once. If a newer
 * generation has reused a page, this sets graph->superseded and gives zeros.
 */
extern void flash_directory_lookup(FlashDirectory *directory, int field, const FlashNodeId *ids,
								   int count, void *entries);

/* Lock the leaf of this number. Returns InvalidBuffer if there is none, or it has been reused. */
extern Buffer flash_directory_lock_leaf(FlashDirectory *directory, int field, uint32 number);

/*
 * Move on to the next leaf, or to the first if run->first and run->count are zero. Returns false
 * after the last. If graph->superseded is then set, entries may have been missed.
 */
extern bool flash_directory_next(FlashDirectory *directory, int field, FlashDirectoryRun *run);

/* Lock and validate a page of a field. Returns InvalidBuffer if the graph has been superseded. */
extern Buffer flash_directory_lock(FlashGraph *graph, BlockNumber block, FlashDirectoryPlace place,
								   int mode);

/* The block of a page, or zero if there is none. */
extern BlockNumber flash_directory_find(FlashGraph *graph, FlashDirectoryPlace place);

#endif
