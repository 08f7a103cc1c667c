/*
 * Where a build keeps its graph: in an arena if that fits in memory, to be copied to pages at the
 * end; or else in the index's own pages, through shared buffers and with no WAL until the end.
 */
#ifndef FLASH_PG_BUILD_WORKSPACE_H
#define FLASH_PG_BUILD_WORKSPACE_H

#include "pg/build/build.h"

/* Can a dynamic shared memory segment of this size be had? Running out would be an error. */
extern bool flash_shared_memory_has_room(size_t size);

/* For CREATE INDEX: choose a workspace and open it. Every participant calls this. */
extern void flash_workspace_open(FlashBuild *build);

/* Wait for the others, and learn of the entries that they have set. */
extern void flash_workspace_barrier(FlashBuild *build);

/* For a lone participant that does its own writing. */
extern void flash_workspace_open_private(FlashBuild *build);

/* Every participant calls this. */
extern void flash_workspace_close(FlashBuild *build);

#endif
