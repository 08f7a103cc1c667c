/*
 * Giving each row its slot: near rows get near slots, rows with equal codes become twins, and the
 * members at every FLASH_FANOUT-th slot of a layer get a node on the next.
 */
#ifndef FLASH_PG_BUILD_ORDERING_H
#define FLASH_PG_BUILD_ORDERING_H

#include "core/build/bulk.h"
#include "pg/build/encoding.h"
#include "pg/build/slot_file.h"

/* What a builder starts from: nodes that lack only their edges. The files are by slot. */
typedef struct FlashOrderedNodes
{
	FlashLayers layers;
	FlashTempFile *nodes;    /* bare */
	FlashTempFile *codes;    /* their own, apart, as those are read many times */
	FlashTempFile *outlines; /* only a member's names its own slot; the builder drops these */
	FlashOutlineFormat outline;
} FlashOrderedNodes;

/* Everyone calls these two. The first drops the regions. */
extern FlashOrderedNodes flash_build_order(FlashBuild *build, FlashEncodedRows *encoded,
										   uint32 rows);
extern void flash_ordered_nodes_close(FlashOrderedNodes *ordered, FlashParticipant *participant);

#endif
