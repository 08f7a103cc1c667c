/*
 * A copy of the written graph's edges alone, in a temporary file. Tracing that for nodes that are
 * cut off reads a twentieth of what the pages would take.
 */
#ifndef FLASH_PG_BUILD_EDGE_LISTS_H
#define FLASH_PG_BUILD_EDGE_LISTS_H

#include "pg/build/slot_file.h"
#include "pg/build/writer.h"

typedef struct FlashEdgeLists
{
	FlashStore store; /* for tracing only; its ids are slots */
	FlashTempFile *file;
	FlashSlotBuffer buffer; /* for writing first, and then for reading */
	FlashNodeId slots;
	FlashNodeId entries[FLASH_MAX_LEVELS];
} FlashEdgeLists;

/* Everyone calls this. The caller sets the entries. */
extern FlashEdgeLists flash_edge_lists_create(FlashParticipant *participant, int capacity,
											  FlashNodeId slots);

/* Copy the edges of a node before the writer takes it. The caller flushes the buffer. */
extern void flash_edge_lists_put(FlashEdgeLists *lists, const FlashLayout *layout,
								 const FlashNode *node, FlashNodeId slot);

/* Once everyone has written all of their nodes: give an edge to those that no entry leads to. */
extern void flash_attach_cut_off(FlashEdgeLists *lists, FlashWriter *writer, FlashLinkRule rule);

#endif
