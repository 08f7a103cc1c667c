/* Taking dead nodes out of the graph, from the stored codes alone. One repairer runs at a time. */
#ifndef FLASH_CORE_GRAPH_REPAIR_H
#define FLASH_CORE_GRAPH_REPAIR_H

#include "core/graph/link.h"

/*
 * What a repair needs to know of other nodes. It holds one node and reads no other, so the host can
 * go through its pages in order. Either method returns NULL for a node that is not at hand.
 */
typedef struct FlashRemains FlashRemains;

struct FlashRemains
{
	/* The neighbours of a dead node. */
	const FlashNodeId *(*neighbours)(FlashRemains *remains, FlashNodeId id, int *count);

	/* The own code of a member of `level`, dead or alive. */
	const uint8_t *(*code)(FlashRemains *remains, FlashNodeId id, int level);
};

/* Record in a node, held for writing, that its last row is gone. */
extern void flash_node_bury(FlashNode *node);

/* Leave a node, held for writing, just these of its rows. With none, it is buried. */
extern void flash_keep_rows(const FlashLayout *layout, FlashNode *node, const FlashRowId *rows,
							int count);

/*
 * Unlink the dead twins of a member. Returns true if that leaves a tombstone with none, which
 * is then dead too.
 */
extern bool flash_repair_twins(FlashStore *store, FlashNodeId head);

/* Does the list of a node have an edge to one in linker->gone? Returns how many. */
extern int flash_count_lost_edges(const FlashLinker *linker, const FlashNode *node);

/*
 * Replace the edges of a member, held for writing, to the nodes in linker->gone by edges to their
 * neighbours, as FreshDiskANN's consolidation does. Returns false, having changed nothing, if too
 * few of those are left. The member must then be relinked from itself.
 */
extern bool flash_mend_edges(FlashLinker *linker, FlashRemains *remains, FlashNodeId id,
							 FlashNode *node);

#endif
