/* This follows the truncation of a table by VACUUM, and like that never makes others wait for long.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xlog.h"
#include "catalog/storage.h"
#include "commands/defrem.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "storage/lmgr.h"
#include "tcop/pquery.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "pg/base/compatibility.h"
#include "pg/storage/meta.h"
#include "pg/vacuum/shrink.h"

/* Growth alone leaves a file of twice the need, whose free half later rows will fill. */
#define BLOAT_FACTOR 2.2

/* The lock is tried so many times, so many milliseconds apart. */
#define LOCK_TRIES 20
#define LOCK_INTERVAL 50

/*
 * Milliseconds for shrinking all indexes of a table, if there may be standbys. They keep each lock
 * until the commit, and those who wait for it there cannot be seen from here.
 */
#define STANDBY_TIME_LIMIT 2000

/* Pages between looks for others who wait. */
#define PAGES_PER_LOOK 256

/* The server does not pass a VACUUM's options on to an index. NULL if there is no such option. */
static DefElem *
truncate_option(void)
{
	const PlannedStmt *plan = ActivePortal != NULL ? PortalGetPrimaryStmt(ActivePortal) : NULL;
	DefElem *found = NULL;
	ListCell *cell;

	if (plan == NULL || plan->utilityStmt == NULL || !IsA(plan->utilityStmt, VacuumStmt))
		return NULL;
	foreach (cell, ((VacuumStmt *) plan->utilityStmt)->options)
		if (strcmp(lfirst_node(DefElem, cell)->defname, "truncate") == 0)
			found = lfirst(cell);
	return found;
}

bool
flash_may_truncate(Relation index)
{
	Relation table = table_open(index->rd_index->indrelid, NoLock);
	DefElem *option = truncate_option();
	bool may = option != NULL ? defGetBoolean(option)
							  : flash_vacuum_truncates((StdRdOptions *) table->rd_options);

	table_close(table, NoLock);
	return may;
}

static bool
is_free(Relation index, BlockNumber block, uint32 generation, BufferAccessStrategy ring)
{
	Buffer buffer = flash_lock_page(index, block, BUFFER_LOCK_SHARE, ring);
	bool free = flash_page_is_free(BufferGetPage(buffer), generation);

	UnlockReleaseBuffer(buffer);
	return free;
}

/* Does the last quarter of the file seem to be free? */
static bool
has_free_end(Relation index, uint32 generation)
{
	BlockNumber last = RelationGetNumberOfBlocks(index) - 1;

	return is_free(index, last, generation, NULL) &&
		   is_free(index, last - last / 4, generation, NULL);
}

bool
flash_should_move_down(Relation index)
{
	FlashMeta meta = flash_meta_read(index);

	return RelationGetNumberOfBlocks(index) > BLOAT_FACTOR * flash_pages_needed(index, &meta) &&
		   flash_may_truncate(index) && !has_free_end(index, meta.current.number);
}

static bool
is_overdue(TimestampTz start)
{
	return XLogStandbyInfoActive() &&
		   TimestampDifferenceExceeds(start, GetCurrentTimestamp(), STANDBY_TIME_LIMIT);
}

static bool
lock_out_others(Relation index, TimestampTz start)
{
	for (int tries = 0; tries < LOCK_TRIES && !is_overdue(start); tries++)
	{
		if (ConditionalLockRelation(index, AccessExclusiveLock))
			return true;
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, LOCK_INTERVAL,
						 WAIT_EVENT_VACUUM_TRUNCATE);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
	return false;
}

/* Returns false if it has stopped short, for others' sake. The metapage is never free. */
static bool
truncate_some(Relation index, uint32 generation, BufferAccessStrategy ring, TimestampTz start)
{
	BlockNumber before = RelationGetNumberOfBlocks(index);
	BlockNumber blocks = before;
	bool is_wanted = false;

	while (!is_wanted)
	{
		CHECK_FOR_INTERRUPTS();

		/* The kernel does not read ahead backwards. */
		if ((before - blocks) % PAGES_PER_LOOK == 0)
			for (BlockNumber block = blocks - Min(blocks, PAGES_PER_LOOK); block < blocks; block++)
				(void) PrefetchBuffer(index, MAIN_FORKNUM, block);
		if (!is_free(index, blocks - 1, generation, ring))
			break;
		blocks--;
		is_wanted = (before - blocks) % PAGES_PER_LOOK == 0 &&
					(LockHasWaitersRelation(index, AccessExclusiveLock) || is_overdue(start));
	}
	if (blocks < before)
		RelationTruncate(index, blocks);
	return !is_wanted;
}

/* No scan is open under this lock, so none can hold the id of a node that is cut off. */
void
flash_shrink(Relation index, BufferAccessStrategy ring, TimestampTz start)
{
	uint32 generation = flash_meta_read(index).current.number;
	bool is_done = !has_free_end(index, generation) || !flash_may_truncate(index);

	while (!is_done && lock_out_others(index, start))
	{
		is_done = truncate_some(index, generation, ring, start);
		UnlockRelation(index, AccessExclusiveLock);
	}
}
