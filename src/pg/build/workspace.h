/*
 * Where a build keeps its graph: in an arena if that fits in memory; or else in the index's own
 * pages, through shared buffers and with no WAL until the end.
 */
#ifndef FLASH_PG_BUILD_WORKSPACE_H
#define FLASH_PG_BUILD_WORKSPACE_H

#include "storage/dsm.h"

#include "core/build/arena.h"
#include "core/build/bulk.h"
#include "pg/build/writer.h"

typedef struct FlashWorkspace
{
	FlashStore *store;
	FlashLayers layers; /* the slots of the held-out rows follow */
	FlashArena arena;
	void *private_memory;
	dsm_segment *segments[FLASH_ARENA_STRIPES];
	int parts; /* the segments in use */
	FlashGraph pages;
} FlashWorkspace;

/* Make room for the writer's slots, the first `rows` of them on layer 0. Everyone calls these. */
extern void flash_workspace_open(FlashWorkspace *workspace, FlashBuild *build,
								 const FlashWriter *writer, uint32 rows);
extern void flash_workspace_close(FlashWorkspace *workspace, FlashParticipant *participant);

/* Wait for the others, and learn of the entries that they have set. */
extern void flash_workspace_barrier(FlashWorkspace *workspace, FlashParticipant *participant);

#endif
