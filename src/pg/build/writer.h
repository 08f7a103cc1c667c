/*
 * Writing a new generation: its model, and then nodes, taken in the order of their slots, into
 * pages, the directory and the WAL. Each page is written once. The metapage is the caller's.
 */
#ifndef FLASH_PG_BUILD_WRITER_H
#define FLASH_PG_BUILD_WRITER_H

#include "pg/build/build.h"
#include "pg/storage/directory_write.h"
#include "pg/storage/graph.h"

typedef struct FlashWriter
{
	FlashGraph graph; /* the new generation */
	FlashNodeId slots;
	BlockNumber pages; /* that those fill */

	/* An index in use has its free pages listed. A new one has all blocks from `first` on. */
	BlockNumber *blocks;
	BlockNumber first;

	pg_atomic_uint32 *writing; /* how many participants are writing pages just now */
	FlashDirectoryWriter directory;
	char *batch;        /* pages that are being filled */
	BlockNumber number; /* of the first of them, counted from the generation's first */
	uint32 filled;      /* slots in them */
} FlashWriter;

/*
 * Store the model of meta->current, and reserve pages for its `slots`. The generation in use
 * meanwhile is that of the build's spec. Everyone calls this.
 */
extern void flash_writer_open(FlashWriter *writer, FlashBuild *build, const FlashMeta *meta,
							  uint64 slots);

/* The id that a slot has in the index. */
extern FlashNodeId flash_placed_id(const FlashWriter *writer, FlashNodeId slot);

/*
 * Write a run of slots, which starts a page and ends one or the generation. Each call of
 * flash_writer_next() gives the room of a node, all zero, which flash_writer_put() takes. The
 * node's link and ids are slots until then.
 */
extern void flash_writer_begin(FlashWriter *writer, FlashNodeId first);
extern FlashNode *flash_writer_next(FlashWriter *writer);
extern void flash_writer_put(FlashWriter *writer, FlashNode *node);
extern void flash_writer_end(FlashWriter *writer);

#endif
