/*
 * A graph in which copies of some unlinked nodes stand in for those in the pages. They can then be
 * linked to each other with no lock and no WAL, and be written back a page at a time.
 */
#ifndef FLASH_PG_INSERT_SEGMENT_H
#define FLASH_PG_INSERT_SEGMENT_H

#include "pg/storage/graph.h"

typedef struct FlashSegment
{
	FlashGraph graph; /* first, so that its store's methods can find the rest */
	const FlashStoreMethods *pages;
	FlashStoreMethods methods;
	bool is_shown;
	bool holds_copy;

	uint32 count;
	FlashNodeId *ids; /* ascending */
	uint8 *nodes;

	/* The range of the ids is cut into at most `count` buckets. Each has its first copy here. */
	uint32 *buckets;
	int bucket_shift;
} FlashSegment;

/* The memory that each node takes. */
extern size_t flash_segment_node_size(const FlashLayout *layout);

/* With room for so many nodes. The segment's own graph is to be used in place of `graph`. */
extern void flash_segment_init(FlashSegment *segment, FlashGraph *graph, size_t room);

/* Copy a node, whose id is above those so far. */
extern void flash_segment_add(FlashSegment *segment, FlashNodeId id, const FlashNode *node);

/* From now on the graph gives the copies, of which there must be some. */
extern void flash_segment_show(FlashSegment *segment);

extern bool flash_segment_shows(const FlashSegment *segment, FlashNodeId id);

/* Write the roles and edges of the copies to their pages, and empty the segment. */
extern void flash_segment_write(FlashSegment *segment);

#endif
