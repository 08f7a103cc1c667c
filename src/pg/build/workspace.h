/* The arena of a build by insertion, in private memory or in the participants' shared segments. */
#ifndef FLASH_PG_BUILD_WORKSPACE_H
#define FLASH_PG_BUILD_WORKSPACE_H

#include "storage/dsm.h"

#include "core/build/arena.h"
#include "pg/build/build.h"

typedef struct FlashWorkspace
{
	FlashArena arena;
	void *private_memory;
	dsm_segment *segments[FLASH_ARENA_STRIPES];
	int parts; /* the segments in use */
} FlashWorkspace;

/* Is there room for so many slots? If not, says what is lacking, at `level`. */
extern bool flash_workspace_fits(FlashBuild *build, FlashNodeId slots, int level);

/* Everyone calls these. */
extern void flash_workspace_open(FlashWorkspace *workspace, FlashBuild *build, FlashNodeId slots);
extern void flash_workspace_close(FlashWorkspace *workspace, FlashParticipant *participant);

#endif
