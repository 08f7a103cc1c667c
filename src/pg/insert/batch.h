/*
 * Linking many stored nodes together. Linked one by one, each row would change a dozen pages, and
 * nearly every change would log its whole page. A batch gathers the changes, and writes each page
 * about once, in order.
 */
#ifndef FLASH_PG_INSERT_BATCH_H
#define FLASH_PG_INSERT_BATCH_H

#include "miscadmin.h"

#include "core/graph/link.h"
#include "pg/storage/graph.h"

/*
 * Mark an unlinked node as this process's, in its first lane. VACUUM may free it and give its slot
 * to another process before the batch comes to it, if its row dies meanwhile.
 */
static inline void
flash_claim_node(const FlashLayout *layout, FlashNode *node)
{
	flash_node_ids(layout, node)[0] = (FlashNodeId) MyProcPid;
}

/* The most nodes that one batch can link in so many bytes. */
extern size_t flash_batch_room(const FlashGraph *graph, size_t memory);

/*
 * Link those of the nodes that are still claimed and alive. The ids are reordered. The caller holds
 * the batches lock, unless the generation is not in use yet.
 */
extern void flash_link_batch(FlashGraph *graph, FlashLinkRule rule, FlashNodeId *ids, size_t count,
							 size_t memory);

/* The same, slowly, for nodes that an error has left anywhere between unlinked and linked. */
extern void flash_relink_batch(FlashGraph *graph, FlashLinkRule rule, const FlashNodeId *ids,
							   size_t count);

#endif
