/*
 * Giving each row its slot: near rows get near slots, rows with equal codes become twins, and the
 * members at every FLASH_FANOUT-th slot of a layer get a node on the next.
 */
#ifndef FLASH_PG_BUILD_ORDERING_H
#define FLASH_PG_BUILD_ORDERING_H

#include "core/build/bulk.h"
#include "pg/build/buckets.h"
#include "pg/build/build.h"

/* What a builder starts from: nodes that lack only their edges. Both files are by slot. */
typedef struct FlashOrderedNodes
{
	FlashLayers layers;
	FlashTempFile *nodes; /* bare; one of an upper layer still has its row's sketch */
	FlashTempFile *codes; /* their own, apart, as those are read many times */
} FlashOrderedNodes;

/* Reads consecutive slots, through a buffer. */
typedef struct FlashNodeReader
{
	const FlashTempFile *file;
	size_t node_size;
	uint8 *nodes;
	uint32 room;
	FlashNodeId first; /* of those in the buffer */
	FlashNodeId end;
} FlashNodeReader;

/* Everyone calls these two. The first drops the regions. */
extern FlashOrderedNodes flash_build_order(FlashBuild *build, FlashBuckets *regions, uint32 rows);
extern void flash_ordered_nodes_close(FlashOrderedNodes *ordered, FlashParticipant *participant);

extern FlashNodeReader flash_node_reader(const FlashTempFile *file, size_t node_size);

/* The node in a slot, until the next call. It reads ahead, but not as far as `limit`. */
extern const FlashNode *flash_read_slot(FlashNodeReader *reader, FlashNodeId slot,
										FlashNodeId limit);

#endif
