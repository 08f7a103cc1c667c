#include "postgres.h"

#include <sys/statvfs.h>

#include "access/genam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "storage/dsm_impl.h"
#include "utils/guc.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "core/base/platform.h"
#include "pg/build/parallel.h"

#define KEY_SHARED UINT64CONST(0xF1A5000000000001)
#define KEY_SCAN UINT64CONST(0xF1A5000000000002)
#define KEY_BUFFER_USAGE UINT64CONST(0xF1A5000000000003)
#define KEY_WAL_USAGE UINT64CONST(0xF1A5000000000004)
#define KEY_TARGET UINT64CONST(0xF1A5000000000005)

/* A participant should have about this many rows to be worth starting. */
#define ROWS_PER_PARTICIPANT 4000

typedef struct Target
{
	Oid heap;
	Oid index;
	bool concurrent;
} Target;

/* Other systems keep shared memory in no file system that could be asked, or could be small. */
bool
flash_shared_memory_has_room(size_t size)
{
#ifdef FLASH_LINUX
	struct statvfs status;

	if (dynamic_shared_memory_type != DSM_IMPL_POSIX || statvfs("/dev/shm", &status) != 0)
		return true;
	return (uint64) status.f_bavail * status.f_frsize >= size + FLASH_SHARED_MEMORY_HEADROOM;
#else
	return true;
#endif
}

/*
 * The planner's count goes by the size of the main heap, which is tiny when the vectors are
 * TOASTed, and by what a sort needs. So it is asked only whether workers are allowed at all.
 */
static bool
workers_are_allowed(Relation heap, Relation index)
{
	int level = NewGUCNestLevel();
	int workers;

	(void) set_config_option("min_parallel_table_scan_size", "0", PGC_USERSET, PGC_S_SESSION,
							 GUC_ACTION_SAVE, true, 0, false);
	(void) set_config_option("maintenance_work_mem", "1GB", PGC_USERSET, PGC_S_SESSION,
							 GUC_ACTION_SAVE, true, 0, false);
	workers = plan_create_index_workers(RelationGetRelid(heap), RelationGetRelid(index));
	AtEOXact_GUC(true, level);
	return workers > 0;
}

int
flash_plan_workers(Relation heap, Relation index, double rows, size_t shared_size)
{
	double affordable =
		(1024.0 * maintenance_work_mem - (double) shared_size) / FLASH_PARTICIPANT_MEMORY;
	double wanted = RelationGetParallelWorkers(heap, -1);
	int workers;

	if (wanted < 0)
		wanted = rows / ROWS_PER_PARTICIPANT - 1;
	workers = (int) Min(Min(wanted, affordable - 1), max_parallel_maintenance_workers);
	if (workers <= 0 || IsInParallelMode() || !ActiveSnapshotSet() ||
		!workers_are_allowed(heap, index))
		return 0;
	if (flash_shared_memory_has_room(shared_size))
		return workers;
	ereport(NOTICE,
			errmsg("building index \"%s\" without workers, as /dev/shm is nearly full",
				   RelationGetRelationName(index)),
			errhint("Make more room there; in Docker, set --shm-size."));
	return 0;
}

static void *
add_chunk(ParallelContext *context, uint64 key, size_t size)
{
	void *chunk = shm_toc_allocate(context->toc, size);

	shm_toc_insert(context->toc, key, chunk);
	return chunk;
}

FlashParallel
flash_parallel_begin(Relation heap, Relation index, bool concurrent, int workers,
					 size_t shared_size)
{
	FlashParallel parallel;
	ParallelContext *context;
	size_t scan_size;

	EnterParallelMode();
	context = parallel.context =
		CreateParallelContext("flash_am", "flash_build_worker_main", workers);
	parallel.snapshot = concurrent ? RegisterSnapshot(GetTransactionSnapshot()) : SnapshotAny;
	scan_size = table_parallelscan_estimate(heap, parallel.snapshot);

	shm_toc_estimate_chunk(&context->estimator, shared_size);
	shm_toc_estimate_chunk(&context->estimator, scan_size);
	shm_toc_estimate_chunk(&context->estimator, sizeof(BufferUsage) * workers);
	shm_toc_estimate_chunk(&context->estimator, sizeof(WalUsage) * workers);
	shm_toc_estimate_chunk(&context->estimator, sizeof(Target));
	shm_toc_estimate_keys(&context->estimator, 5);
	InitializeParallelDSM(context);

	parallel.shared = add_chunk(context, KEY_SHARED, shared_size);
	parallel.scan = add_chunk(context, KEY_SCAN, scan_size);
	parallel.buffer_usage = add_chunk(context, KEY_BUFFER_USAGE, sizeof(BufferUsage) * workers);
	parallel.wal_usage = add_chunk(context, KEY_WAL_USAGE, sizeof(WalUsage) * workers);
	*(Target *) add_chunk(context, KEY_TARGET, sizeof(Target)) =
		(Target){RelationGetRelid(heap), RelationGetRelid(index), concurrent};
	table_parallelscan_initialize(heap, parallel.scan, parallel.snapshot);
	return parallel;
}

/* Nobody may wait at a barrier for a worker that failed to start. */
int
flash_parallel_launch(FlashParallel *parallel, FlashParticipant *leader)
{
	if (parallel->context->seg != NULL)
		SharedFileSetInit(&leader->shared->files, parallel->context->seg);
	LaunchParallelWorkers(parallel->context);
	WaitForParallelWorkersToAttach(parallel->context);
	return parallel->context->nworkers_launched;
}

void
flash_parallel_end(FlashParallel *parallel)
{
	WaitForParallelWorkersToFinish(parallel->context);
	for (int i = 0; i < parallel->context->nworkers_launched; i++)
		InstrAccumParallelQuery(&parallel->buffer_usage[i], &parallel->wal_usage[i]);
	if (IsMVCCSnapshot(parallel->snapshot))
		UnregisterSnapshot(parallel->snapshot);
	DestroyParallelContext(parallel->context);
	ExitParallelMode();
}

/* Workers take the locks that the leader holds. */
void
flash_parallel_work(dsm_segment *segment, shm_toc *toc, FlashBuildPart part)
{
	const Target *target = shm_toc_lookup(toc, KEY_TARGET, false);
	BufferUsage *buffer_usage = shm_toc_lookup(toc, KEY_BUFFER_USAGE, false);
	WalUsage *wal_usage = shm_toc_lookup(toc, KEY_WAL_USAGE, false);
	LOCKMODE heap_lock = target->concurrent ? ShareUpdateExclusiveLock : ShareLock;
	LOCKMODE index_lock = target->concurrent ? RowExclusiveLock : AccessExclusiveLock;
	Relation heap = table_open(target->heap, heap_lock);
	Relation index = index_open(target->index, index_lock);
	IndexInfo *index_info = BuildIndexInfo(index);
	FlashBuild build;

	index_info->ii_Concurrent = target->concurrent;
	InstrStartParallelQuery();
	flash_build_attach(&build, index, shm_toc_lookup(toc, KEY_SHARED, false), FLASH_ROLE_WORKER);
	SharedFileSetAttach(&build.participant.shared->files, segment);
	part(&build, heap, index_info, shm_toc_lookup(toc, KEY_SCAN, false));
	InstrEndParallelQuery(&buffer_usage[ParallelWorkerNumber], &wal_usage[ParallelWorkerNumber]);

	index_close(index, index_lock);
	table_close(heap, heap_lock);
}
