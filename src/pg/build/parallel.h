/* Running a build in parallel workers. */
#ifndef FLASH_PG_BUILD_PARALLEL_H
#define FLASH_PG_BUILD_PARALLEL_H

#include "access/parallel.h"
#include "access/relscan.h"
#include "executor/instrument.h"
#include "nodes/execnodes.h"

#include "pg/build/build.h"

typedef struct FlashParallel
{
	ParallelContext *context;
	FlashBuildShared *shared; /* for the caller to fill in */
	ParallelTableScanDesc scan;
	Snapshot snapshot;
	BufferUsage *buffer_usage;
	WalUsage *wal_usage;
} FlashParallel;

/* Left free in /dev/shm for parallel queries and statistics. */
#define FLASH_SHARED_MEMORY_HEADROOM ((size_t) 16 * 1024 * 1024)

/* A participant's whole part in a build. `scan` is NULL without workers. */
typedef void (*FlashBuildPart)(FlashBuild *build, Relation heap, IndexInfo *index_info,
							   ParallelTableScanDesc scan);

/* Can a dynamic shared memory segment of this size be had? Running out would be an error. */
extern bool flash_shared_memory_has_room(size_t size);

/* How many workers a build of about `rows` rows should ask for. */
extern int flash_plan_workers(Relation heap, Relation index, double rows, size_t shared_size);

/* Enter parallel mode, and set up the memory that the workers will share. */
extern FlashParallel flash_parallel_begin(Relation heap, Relation index, bool concurrent,
										  int workers, size_t shared_size);

/* Returns how many workers started, which may be none. */
extern int flash_parallel_launch(FlashParallel *parallel, FlashParticipant *leader);
extern void flash_parallel_end(FlashParallel *parallel);

/* The body of flash_build_worker_main(), which the workers start in. */
extern void flash_parallel_work(dsm_segment *segment, shm_toc *toc, FlashBuildPart part);

#endif
