/* Running a build in parallel workers. */
#ifndef FLASH_PG_BUILD_PARALLEL_H
#define FLASH_PG_BUILD_PARALLEL_H

#include "access/parallel.h"
#include "access/relscan.h"
#include "executor/instrument.h"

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

/* How many workers a build of about `rows` rows should ask for. */
extern int flash_plan_workers(Relation heap, Relation index, double rows, size_t shared_size);

/* Enter parallel mode, and set up the memory that the workers will share. */
extern FlashParallel flash_parallel_begin(Relation heap, bool concurrent, int workers,
										  size_t shared_size);

/* Returns how many workers started, which may be none. */
extern int flash_parallel_launch(FlashParallel *parallel);
extern void flash_parallel_end(FlashParallel *parallel);

extern PGDLLEXPORT void flash_build_worker_main(dsm_segment *segment, shm_toc *toc);

#endif
