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

	/* Results. The bitmaps have `limit` bits. */
	FlashNodeId limit;
	uint64 *dead;  /* includes those that an interrupted VACUUM left */
	uint64 *heads; /* members with twins, and tombstones */
	uint64 *upper; /* living nodes of the upper layers */
	bool any_dead; /* nodes or rows */
	bool any_dead_twin;
	uint64 discoveries; /* dead nodes and tombstones, each counted when it is first met */

	/* Those of the last visit to all pages. */
	uint64 rows; /* counted as in FlashGeneration */
	uint64 further_rows;
	uint64 zero_vectors; /* unranked rows that have dimensions */
	BlockNumber unranked_block;
} FlashVacuumState;

/* The caller holds the maintenance lock, and has set the first four fields and zeroed the rest. */
extern void flash_vacuum_begin(FlashVacuumState *vacuum);

/*
 * Visit only the node pages with a slot for which the directory does not give one living row. That
 * finds every node of an upper layer, and every dead row but those that a crash has kept out of the
 * directory.
 */
extern void flash_vacuum_doubtful_pages(FlashVacuumState *vacuum);

/*
 * Visit every page that the graph knows of, and correct the metapage's counts. `after_page`, unless
 * it is NULL, is called after each, with no page locked.
 */
extern void flash_vacuum_all_pages(FlashVacuumState *vacuum,
								   void (*after_page)(void *, BlockNumber), void *state);

#endif
