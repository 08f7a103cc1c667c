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

/* What a participant needs beside the shared state and the graph, at most. */
#define FLASH_PARTICIPANT_MEMORY (4 * 1024 * 1024)

/* Set before workers start. The sample, the regions, the model and the coordination follow. */
typedef struct FlashBuildShared
{
	FlashSpec spec;
	double centre_norm;
	float centre[FLASH_MAX_COORDINATES];
} FlashBuildShared;

typedef struct FlashBuild
{
	Relation index;
	const FlashSpec *spec;
	FlashParticipant participant;
	const FlashKernels *kernels;
	FlashSpace space;
	FlashPoint centre;
	FlashLayout layout; /* of nodes in memory; until training, only its payload is certain */

	/* Room in the shared state. */
	uint8 *picked_rows;
	FlashRegions *regions;
	FlashModelHeader *image;

	/* Known after training. */
	FlashModel model;
	FlashDistanceComputer computer;
} FlashBuild;

extern size_t flash_shared_size(const FlashSpec *spec, int participants);
extern void flash_shared_init(FlashBuildShared *shared, const FlashSpec *spec,
							  const FlashPoint *centre);
extern void flash_build_attach(FlashBuild *build, Relation index, FlashBuildShared *shared,
							   FlashRole role);

#endif
