#include "postgres.h"

#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/guc.h"
#include "utils/wait_event.h"

#include "core/base/host.h"
#include "pg/base/compatibility.h"
#include "pg/storage/lock.h"

/* Milliseconds between looks at the holders of a lock. */
#define WATCH_INTERVAL 10

void
flash_lock(Relation index, FlashLock lock, LOCKMODE mode)
{
	int level;

	Assert(!flash_holds_lock(index, FLASH_LOCK_INSERTS, ShareLock));
	Assert(!flash_holds_lock(index, FLASH_LOCK_INSERTS, ExclusiveLock));
	if (ConditionalLockPage(index, lock, mode))
		return;

	level = NewGUCNestLevel();
	(void) set_config_option("lock_timeout", "0", PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true,
							 0, false);
	LockPage(index, lock, mode);
	AtEOXact_GUC(true, level);
}

static LOCKTAG
tag_of(Relation index, FlashLock lock)
{
	LOCKTAG tag;

	SET_LOCKTAG_PAGE(tag, index->rd_lockInfo.lockRelId.dbId, index->rd_lockInfo.lockRelId.relId,
					 lock);
	return tag;
}

/* Keep those of the transactions that hold the lock, and return how many they are. */
static int
keep_holders(const LOCKTAG *tag, VirtualTransactionId *transactions, int count)
{
	int holder_count;
	VirtualTransactionId *holders = GetLockConflicts(tag, ExclusiveLock, &holder_count);
	int kept = 0;

	for (int i = 0; i < count; i++)
		for (int j = 0; j < holder_count; j++)
			if (VirtualTransactionIdEquals(transactions[i], holders[j]))
			{
				transactions[kept++] = transactions[i];
				break;
			}
	pfree(holders);
	return kept;
}

/* A request for the lock would have newcomers queue behind it, so this only watches the holders. */
void
flash_wait_out(Relation index, FlashLock lock)
{
	LOCKTAG tag = tag_of(index, lock);
	int count;
	VirtualTransactionId *holders = GetLockConflicts(&tag, ExclusiveLock, &count);

	while ((count = keep_holders(&tag, holders, count)) > 0)
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, WATCH_INTERVAL,
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		flash_poll();
	}
	pfree(holders);
}

bool
flash_lock_is_wanted(Relation index, FlashLock lock)
{
	LOCKTAG tag = tag_of(index, lock);

	return LockHasWaiters(&tag, ExclusiveLock, false);
}

bool
flash_holds_lock(Relation index, FlashLock lock, LOCKMODE mode)
{
	LOCKTAG tag = tag_of(index, lock);

	return flash_lock_held_by_me(&tag, mode);
}
