/*
 * One generation of an index, open as a node store in buffer pages. A node's id is its block times
 * the slots in a page, plus its slot.
 */
#ifndef FLASH_PG_STORAGE_GRAPH_H
#define FLASH_PG_STORAGE_GRAPH_H

#include "pg/storage/generation.h"

/* Open the current generation. It stays usable until the current memory context is reset. */
extern void flash_graph_open(FlashGraph *graph, Relation index);

/* Open the generation that `meta` describes. */
extern void flash_graph_init(FlashGraph *graph, Relation index, const FlashMeta *meta,
							 const FlashModel *model);

/* Pin a page of any kind, until the graph reads another. Reading its nodes then takes no other pin.
 */
extern Buffer flash_graph_pin(FlashGraph *graph, BlockNumber block);

/* Give up the graph's pins. It may still be used. */
extern void flash_graph_unpin(FlashGraph *graph);

/* A hint that a node's row and sketch, but not its edges, are among the next FLASH_BEAM read. */
extern void flash_graph_prefetch_sketch(FlashGraph *graph, FlashNodeId id);

/* The first id in `block`. Raises an error if the page would hold ids past the last. */
extern FlashNodeId flash_first_node(Relation index, uint64 block, uint32 slots_per_page);

/* The validated node in a slot of a locked node page. */
extern FlashNode *flash_graph_slot(const FlashGraph *graph, Page page, BlockNumber block,
								   uint32 slot);

static inline bool
flash_graph_owns(const FlashGraph *graph, const char *page)
{
	return flash_page_belongs(page, FLASH_PAGE_NODES, graph->meta.current.number);
}

/*
 * Hold all the nodes of a page for writing, to be changed in one record, as flash_write() holds
 * one. Returns the page, or NULL with nothing held if it is not this graph's.
 */
extern Page flash_graph_write_page(FlashGraph *graph, BlockNumber block);

/* Copy `node` into a free slot, and return its id. It keeps out of the meta's frozen blocks. */
extern FlashNodeId flash_graph_add(FlashGraph *graph, const FlashNode *node);

#endif
