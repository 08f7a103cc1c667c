/*
 * What every phase of a bulk build needs to know. What a phase makes, it hands to the next as a
 * struct of its own; see pipeline.c.
 */
#ifndef FLASH_PG_BUILD_BUILD_H
#define FLASH_PG_BUILD_BUILD_H

#include "core/build/locality.h"
#include "pg/build/participant.h"
#include "pg/insert/spec.h"

/* Rows that training sees. Its time grows with them; with fewer, the last components are noise. */
#define FLASH_SAMPLE_ROWS 4096

/* What a participant needs at least, of which flash_work_memory() is half. */
#define FLASH_PARTICIPANT_MEMORY ((size_t) 4 * 1024 * 1024)

/* Set before workers start. The sample, what training makes, and the coordination follow. */
typedef struct FlashBuildShared
{
	FlashSpec spec;
	size_t memory; /* bytes, for all participants together */
	double centre_norm;
	float centre[FLASH_MAX_COORDINATES];
} FlashBuildShared;

typedef struct FlashBuild
{
	Relation index;
	const FlashSpec *spec;
	size_t memory;
	FlashParticipant participant;
	const FlashKernels *kernels;
	FlashSpace space;
	FlashPoint centre;
	FlashLayout layout; /* of nodes in memory; until training, only its payload is certain */

	/* Room in the shared state. */
	uint8 *picked_rows;
	FlashRegions *regions;
	FlashOutlineBasis *outline_basis;
	FlashModelHeader *image;

	/* Known after training. */
	FlashModel model;
	FlashDistanceComputer computer;
	FlashLayout bare; /* of nodes without room for edges, as temporary files hold them */
} FlashBuild;

extern size_t flash_shared_size(const FlashSpec *spec, int participants);
extern void flash_shared_init(FlashBuildShared *shared, const FlashSpec *spec,
							  const FlashPoint *centre, int kilobytes);
extern void flash_build_attach(FlashBuild *build, Relation index, FlashBuildShared *shared,
							   FlashRole role);

/* Bytes that each participant may use for the rows of one phase. */
extern size_t flash_work_memory(FlashBuild *build);

/* Switch to a memory context for one phase; and delete it, going back to what the first returned.
 */
extern MemoryContext flash_begin_scratch(void);
extern void flash_end_scratch(MemoryContext caller);

#endif
