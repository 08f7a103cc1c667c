/*
 * One generation of an index, as a process has it open. This is what the readers of its nodes
 * (graph.h), its directory and its codes have in common.
 */
#ifndef FLASH_PG_STORAGE_GENERATION_H
#define FLASH_PG_STORAGE_GENERATION_H

#include "core/graph/store.h"
#include "pg/storage/meta.h"
#include "pg/storage/read_ahead.h"

typedef struct FlashPin
{
	Buffer buffer;
	BlockNumber block;
} FlashPin;

/* A copy of the part of a page that is held for writing. */
typedef struct FlashDraft
{
	void *place;
	const void *bytes;
	size_t size;
} FlashDraft;

typedef struct FlashGraph
{
	FlashStore store;
	Relation index;
	FlashMeta meta;          /* as it was read, or as it will be */
	const FlashModel *model; /* NULL while untrained */
	FlashDistanceComputer computer;
	uint32 slots_per_page;
	BlockNumber blocks; /* in the file, when last looked */

	/* Set for a generation that is still being made; this is then the one in use meanwhile. */
	uint32 predecessor;
	bool superseded; /* a reader has found its pages reused */

	FlashPin pins[FLASH_BEAM]; /* most recently used first */
	Buffer held;
	FlashDraft draft;
	uint8 *gathered;                   /* the last block of a compact node; see codes.h */
	struct FlashCodeCache *code_cache; /* or NULL */
	FlashMisses misses;
	BlockNumber target_block; /* where the last node was added */
} FlashGraph;

/* Has the index moved on to another generation? */
static inline bool
flash_graph_is_superseded(FlashGraph *graph)
{
	if (!graph->superseded)
		graph->superseded =
			flash_meta_read(graph->index).current.number > graph->meta.current.number;
	return graph->superseded;
}

/* Is the block in the file? That may have grown since it was last looked at. */
static inline bool
flash_graph_has_block(FlashGraph *graph, BlockNumber block)
{
	if (unlikely(block >= graph->blocks))
		graph->blocks = RelationGetNumberOfBlocks(graph->index);
	return block < graph->blocks;
}

#endif
