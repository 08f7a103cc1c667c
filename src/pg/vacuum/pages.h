/* VACUUM's visits to pages, which bury the dead rows and take stock. */
#ifndef FLASH_PG_VACUUM_PAGES_H
#define FLASH_PG_VACUUM_PAGES_H

#include "access/genam.h"

#include "pg/storage/graph.h"

typedef struct FlashVacuumState
{
	IndexVacuumInfo *info;
	IndexBulkDeleteResult *stats;
	IndexBulkDeleteCallback is_dead; /* NULL if no row is */
	void *callback_state;
	FlashGraph graph;

	/* Results. */
	uint64 rows; /* counted as in FlashGeneration */
	uint64 further_rows;
	uint64 dead_nodes;
	FlashUnrankedContent unranked;
	BlockNumber unranked_block;
} FlashVacuumState;

/*
 * Remove the dead rows, and correct the metapage's counts and the free space map. The caller holds
 * the maintenance lock, and has set the first four fields and zeroed the rest.
 */
extern void flash_vacuum_pages(FlashVacuumState *vacuum);

#endif
