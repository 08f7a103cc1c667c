#include "postgres.h"

#include "miscadmin.h"
#include "storage/proc.h"
#include "utils/guc.h"

#include "pg/base/compatibility.h"
#include "pg/storage/lock.h"

void
flash_lock_within(Relation index, FlashLock lock, LOCKMODE mode, int timeout)
{
	char setting[16];
	int level;

	Assert(!flash_holds_lock(index, FLASH_LOCK_INSERTS, ShareLock));
	Assert(!flash_holds_lock(index, FLASH_LOCK_INSERTS, ExclusiveLock));
	if (ConditionalLockPage(index, lock, mode))
		return;

	snprintf(setting, sizeof(setting), "%d", timeout);
	level = NewGUCNestLevel();
	(void) set_config_option("lock_timeout", setting, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE,
							 true, 0, false);
	LockPage(index, lock, mode);
	AtEOXact_GUC(true, level);

	/* A timeout that came together with the lock is still pending, and belongs to this call. */
	CHECK_FOR_INTERRUPTS();
}

void
flash_lock(Relation index, FlashLock lock, LOCKMODE mode)
{
	flash_lock_within(index, lock, mode, 0);
}

/* A parallel worker has the leader's settings, but not its timers. */
void
flash_lock_for_vacuum(Relation index)
{
	bool has_priority = StatementTimeout > 0 || TransactionTimeout > 0;

	if (has_priority)
		flash_lock(index, FLASH_LOCK_PRIORITY, ShareLock);
	flash_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	if (has_priority)
		UnlockPage(index, FLASH_LOCK_PRIORITY, ShareLock);
}

bool
flash_vacuum_has_priority(Relation index)
{
	if (!ConditionalLockPage(index, FLASH_LOCK_PRIORITY, ExclusiveLock))
		return true;
	UnlockPage(index, FLASH_LOCK_PRIORITY, ExclusiveLock);
	return false;
}

bool
flash_holds_lock(Relation index, FlashLock lock, LOCKMODE mode)
{
	LOCKTAG tag;

	SET_LOCKTAG_PAGE(tag, index->rd_lockInfo.lockRelId.dbId, index->rd_lockInfo.lockRelId.relId,
					 lock);
	return flash_lock_held_by_me(&tag, mode);
}
