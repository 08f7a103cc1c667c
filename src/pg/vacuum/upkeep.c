#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"
#include "storage/proc.h"
#include "utils/memutils.h"
#include "utils/portal.h"
#include "utils/timestamp.h"

#include "core/search/search.h"
#include "pg/base/attempt.h"
#include "pg/base/compatibility.h"
#include "pg/build/build.h"
#include "pg/insert/drift.h"
#include "pg/retrain/schedule.h"
#include "pg/storage/lock.h"
#include "pg/vacuum/repair.h"
#include "pg/vacuum/ring.h"
#include "pg/vacuum/shrink.h"
#include "pg/vacuum/upkeep.h"

/*
 * A repair rewrites most pages, so it waits until there is a dead node for so many rows. Sooner,
 * each would cost more WAL; later, scans would pass through more of them, and the file would be
 * larger.
 */
#define ROWS_PER_DEAD_NODE 16

/* The server truncates a table by at least so many pages, or this share of it. */
#define TRUNCATED_PAGES 1000
#define TRUNCATED_ONE_IN 16

typedef struct Upkeep
{
	Oid id;
	Relation index;
	FlashThrottle throttle;
	int memory;   /* kilobytes */
	bool is_done; /* but for shrinking the file */
} Upkeep;

/* For the indexes that VACUUM has cleaned up in this transaction. */
static List *scheduled = NIL;

static void
report_drift(Relation index, const FlashGeneration *generation)
{
	ereport(
		WARNING,
		errmsg("recent rows no longer fit the model of index \"%s\"",
			   RelationGetRelationName(index)),
		errdetail(
			"Their codes tell them apart %.1f times worse than those of the rows it was trained on, so scans search more widely.",
			flash_drift(generation)),
		errhint("REINDEX is due."));
}

static void
repair(void *state)
{
	const Upkeep *upkeep = state;

	flash_repair_graph(upkeep->index, (size_t) upkeep->memory * 1024);
}

static void
repair_throttled(void *state)
{
	flash_run_throttled(((Upkeep *) state)->throttle, repair, state);
}

/* It needs temporary files, for want of which a VACUUM should not fail. */
static void
try_repair(Upkeep *upkeep)
{
	ErrorData *error = flash_attempt(repair_throttled, upkeep);

	if (error == NULL)
		return;
	if (ERRCODE_TO_CATEGORY(error->sqlerrcode) != ERRCODE_INSUFFICIENT_RESOURCES)
		ReThrowError(error);
	flash_report_put_off(
		WARNING, psprintf("the repair of index \"%s\"", RelationGetRelationName(upkeep->index)),
		error, "The next VACUUM");
}

static bool
is_repair_due(const FlashMeta *meta)
{
	return meta->upkeep.dead_nodes * ROWS_PER_DEAD_NODE > meta->current.rows;
}

/* Where most of the file is dead or free, a build takes less than a repair, and gives space back.
 */
static bool
should_train(Relation index, const FlashMeta *meta)
{
	FlashOptions options = flash_index_options(index);

	return flash_wants_training(&meta->current, &options) ||
		   (options.retrain && meta->current.rows >= FLASH_EXACT_ROWS && is_repair_due(meta) &&
			flash_should_move_down(index));
}

/*
 * Training leaves the dead nodes behind, and so stands in for a repair. It writes beside the old
 * generation. If that was much the larger, a second training moves the new one into its place, so
 * that the rest of the file can be given back.
 */
static void
keep_up(Upkeep *upkeep)
{
	Relation index = upkeep->index;
	MemoryContext caller = flash_begin_scratch();
	FlashMeta meta;

	flash_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	meta = flash_meta_read(index);
	upkeep->is_done = true;
	if (should_train(index, &meta))
	{
		if (flash_try_training(index, upkeep->memory, upkeep->throttle, false) &&
			flash_should_move_down(index))
			(void) flash_try_training(index, upkeep->memory, upkeep->throttle, false);
		meta = flash_meta_read(index);
	}
	else if (flash_has_drifted(&meta.current) && meta.current.rows >= FLASH_EXACT_ROWS)
		report_drift(index, &meta.current);
	if (is_repair_due(&meta))
		try_repair(upkeep);
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	flash_end_scratch(caller);
}

/* The table is frozen, so whoever waits for it may now cancel this worker like any other. */
static void
stop_preventing_wraparound(void)
{
	if (!(MyProc->statusFlags & PROC_VACUUM_FOR_WRAPAROUND))
		return;
	LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
	MyProc->statusFlags &= ~PROC_VACUUM_FOR_WRAPAROUND;
	ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
	LWLockRelease(ProcArrayLock);
}

/*
 * VACUUM gives each table a transaction. Just before that commits it has left parallel mode, in
 * which errors cannot be caught, and has advanced relfrozenxid, which not even a cancel takes back.
 * It has made all its passes over the index, and still has its locks, its ring and its cost delay.
 *
 * A try at truncation takes a transaction ID, though, and a standby minds that and the lock until
 * the commit. No long work may follow one.
 */
static void
at_transaction_end(XactEvent event, void *unused)
{
	List *upkeeps = scheduled;
	TimestampTz start;
	ListCell *cell;

	scheduled = NIL;
	if (event != XACT_EVENT_PRE_COMMIT || upkeeps == NIL)
		return;
	stop_preventing_wraparound();
	foreach (cell, upkeeps)
	{
		Upkeep *upkeep = lfirst(cell);

		upkeep->index = index_open(upkeep->id, RowExclusiveLock);
		if (!upkeep->is_done &&
			!(XLogStandbyInfoActive() && TransactionIdIsValid(GetTopTransactionIdIfAny())))
			keep_up(upkeep);
	}
	start = GetCurrentTimestamp();
	foreach (cell, upkeeps)
	{
		Upkeep *upkeep = lfirst(cell);

		if (ConditionalLockPage(upkeep->index, FLASH_LOCK_MAINTENANCE, ExclusiveLock))
		{
			flash_shrink(upkeep->index, upkeep->throttle.ring, start);
			UnlockPage(upkeep->index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
		}
		index_close(upkeep->index, NoLock);
	}

	/* The commit has already closed cursors, but an index's expression may have opened more. */
	(void) PreCommit_Portals(false);
}

static bool
is_empty_page(Relation table, BlockNumber block, BufferAccessStrategy ring)
{
	Buffer buffer = ReadBufferExtended(table, MAIN_FORKNUM, block, RBM_NORMAL, ring);
	Page page = BufferGetPage(buffer);
	bool is_empty = true;
	OffsetNumber last;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	last = PageGetMaxOffsetNumber(page);
	for (OffsetNumber item = FirstOffsetNumber; item <= last; item++)
		is_empty &= !ItemIdIsNormal(PageGetItemId(page, item));
	UnlockReleaseBuffer(buffer);
	return is_empty;
}

/* Does enough of the table's end seem empty for VACUUM to go on and cut it off? */
static bool
expects_truncation(const IndexVacuumInfo *info)
{
	Relation table = table_open(info->index->rd_index->indrelid, NoLock);
	BlockNumber blocks = RelationGetNumberOfBlocks(table);
	BlockNumber least = Max(Min(TRUNCATED_PAGES, blocks / TRUNCATED_ONE_IN), 1);
	bool expects = blocks > 0 && table->rd_tableam == GetHeapamTableAmRoutine() &&
				   flash_may_truncate(info->index) &&
				   is_empty_page(table, blocks - 1, info->strategy) &&
				   is_empty_page(table, blocks - least, info->strategy);

	table_close(table, NoLock);
	return expects;
}

void
flash_schedule_upkeep(const IndexVacuumInfo *info)
{
	static bool registered = false;
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Upkeep *upkeep = palloc(sizeof(Upkeep));

	Assert(!IsSubTransaction());
	if (!registered)
		RegisterXactCallback(at_transaction_end, NULL);
	registered = true;
	*upkeep = (Upkeep){
		.id = RelationGetRelid(info->index),
		.index = info->index,
		.throttle = {.cost_delay = true, .ring = flash_vacuum_ring(info)},
		.memory = AmAutoVacuumWorkerProcess() && autovacuum_work_mem != -1 ? autovacuum_work_mem
																		   : maintenance_work_mem,
	};
	scheduled = lappend(scheduled, upkeep);
	MemoryContextSwitchTo(caller);
	if (XLogStandbyInfoActive() && !IsInParallelMode() &&
		!(MyProc->statusFlags & PROC_VACUUM_FOR_WRAPAROUND) && expects_truncation(info))
		keep_up(upkeep);
}
