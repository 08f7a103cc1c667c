/*
 * What the participants of a bulk build share, and what each keeps to itself.
 *
 * Each sketches some of the rows into a spool of its own. From there on nothing reads the heap,
 * which is why training a live index can run the same steps on the sketches it has stored.
 */
#ifndef FLASH_PG_BUILD_BUILD_H
#define FLASH_PG_BUILD_BUILD_H

#include "storage/dsm.h"
#include "storage/spin.h"

#include "core/build/arena.h"
#include "core/build/bulk.h"
#include "core/build/calibration.h"
#include "core/build/crowding.h"
#include "core/build/locality.h"
#include "core/build/tuning.h"
#include "pg/build/participant.h"
#include "pg/build/spool.h"
#include "pg/insert/spec.h"
#include "pg/storage/graph.h"

/* Rows that training sees. Its time grows with them; with fewer, the last components are noise. */
#define FLASH_SAMPLE_ROWS 4096

/* What a participant needs beside the shared state and the graph, at most. */
#define FLASH_PARTICIPANT_MEMORY (4 * 1024 * 1024)

/* Followed by the sampled payloads, the regions and the model's image. */
typedef struct FlashBuildShared
{
	FlashCoordination coordination;

	/* Set before the workers start. */
	Oid heap;
	Oid index;
	bool concurrent;
	FlashSpec spec;
	double centre_norm;
	float centre[FLASH_MAX_COORDINATES];

	/* Everyone adds to these. */
	slock_t mutex;
	double heap_tuples;
	bool broken_hot_chain;
	uint64 unranked_rows;
	uint64 rows;
	double log_error;
	double log_spacing; /* summed over the held-out rows */
	FlashTruth truths[FLASH_MAX_TUNING_QUERIES];
	FlashTruth spacings[FLASH_CROWDING_QUERIES];
	pg_atomic_uint32 hits;
	pg_atomic_uint32 region_ends[FLASH_MAX_REGIONS]; /* first counts, then where each has got to */
	dsm_handle segments[FLASH_ARENA_STRIPES];

	/* The leader sets these between barriers. */
	bool crowded;
	bool in_pages;
	BlockNumber first_block;
	FlashCalibration calibration;
} FlashBuildShared;

typedef struct FlashBuild
{
	Relation index;
	FlashBuildShared *shared;
	FlashParticipant participant;
	const FlashKernels *kernels;
	FlashSpace space;
	FlashPoint centre;
	FlashLayout layout; /* of the workspace; until training, only its payload is certain */

	/* Views of the shared state. The sample's payloads come first, then the held-out queries. */
	uint8 *payloads;
	FlashRegions *regions;
	FlashModelHeader *image;

	FlashSpool rows;  /* of FlashPayload */
	FlashSpool codes; /* for each of those but the held-out: its code, then its region */
	uint64 first_row; /* the number of the first, among those of all participants */

	/* Known after training. */
	FlashSketchArray sample;
	FlashSketchArray queries;
	FlashModel model;
	FlashDistanceComputer computer;
	FlashLayout page_layout;

	FlashTuner tuner;
	FlashNodeId slots; /* for the layers, and after it the held-out rows */

	/* The workspace: an arena, private or shared, or else the index's own pages. */
	FlashStore *store;
	FlashLayers layers;
	FlashArena arena;
	void *private_memory;
	dsm_segment *segments[FLASH_ARENA_STRIPES];
	int parts; /* the segments in use */
	FlashGraph pages;
} FlashBuild;

extern size_t flash_shared_size(const FlashSpec *spec);
extern void flash_shared_init(FlashBuildShared *shared, const FlashSpec *spec,
							  const FlashPoint *centre);

extern void flash_build_attach(FlashBuild *build, Relation index, FlashBuildShared *shared,
							   FlashRole role);
extern void flash_build_detach(FlashBuild *build);

/* Describe the result as far as it is known, with no entries and no place for the model. */
extern FlashGeneration flash_build_generation(const FlashBuild *build, uint32 number);

#endif
