/*
 * Deriving the directory (see directory.h) from the nodes. Each function does nothing for a graph
 * that has no directory. The caller holds no buffer lock, and keeps the graph from being
 * superseded.
 */
#ifndef FLASH_PG_STORAGE_DIRECTORY_WRITE_H
#define FLASH_PG_STORAGE_DIRECTORY_WRITE_H

#include "core/graph/sharing.h"
#include "pg/storage/directory.h"

/* Gathers the entries of consecutive ids, so that a leaf is logged once. */
typedef struct FlashDirectoryWriter
{
	FlashGraph *graph;
	FlashDirectoryRun *runs; /* one for each field */
} FlashDirectoryWriter;

/* Give meta->current its empty roots. `current` is as for flash_take_free_page(). */
extern void flash_directory_create(Relation index, FlashMeta *meta, uint32 current);

/* For a generation that nobody reads yet. Several processes may write different ids at once. */
extern FlashDirectoryWriter flash_directory_begin(FlashGraph *graph);
extern void flash_directory_put(FlashDirectoryWriter *writer, FlashNodeId id,
								const FlashNode *node);
extern void flash_directory_end(FlashDirectoryWriter *writer);

/* Enter a node that the caller has just stored, and has not yet linked. */
extern void flash_directory_add(FlashGraph *graph, FlashNodeId id, const FlashNode *node);

/*
 * Add a row to a node, as flash_share_node() does. The entry is marked first, so that no crash can
 * leave a row that the directory does not lead VACUUM to.
 */
extern bool flash_directory_share(FlashGraph *graph, FlashLinker *linker, FlashNodeId id,
								  const FlashPayload *payload);

/* Bring the TIDs of `count` nodes of one page up to date, after they have gained or lost rows. */
extern void flash_directory_refresh(FlashGraph *graph, FlashNodeId first, int count);

#endif
