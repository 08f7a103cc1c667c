/* The index-wide locks. docs/internals/concurrency.md argues their use. */
#ifndef FLASH_PG_STORAGE_LOCK_H
#define FLASH_PG_STORAGE_LOCK_H

#include "storage/lmgr.h"

/* These name heavyweight page locks, and have nothing to do with the pages of those numbers. */
typedef enum FlashLock
{
	/* Shared for the length of one insert. Taking it exclusively waits out those under way. */
	FLASH_LOCK_INSERTS,

	/* Exclusive for VACUUM and for training: while it is held, no slot or generation goes away. */
	FLASH_LOCK_MAINTENANCE,

	/* Shared while a batch of rows is linked. That takes long, and no insert must queue behind it.
	 */
	FLASH_LOCK_BATCHES,
} FlashLock;

/*
 * For work that must be done. What keeps it waiting may be another's training, and no lock lasts
 * until a commit, so the wait ignores lock_timeout, as one for a buffer does. It can be cancelled.
 */
extern void flash_lock(Relation index, FlashLock lock, LOCKMODE mode);

/* Wait until those who now hold a lock have released it, without making any others wait. */
extern void flash_wait_out(Relation index, FlashLock lock);

/* Is another process waiting for a lock that this one holds exclusively? */
extern bool flash_lock_is_wanted(Relation index, FlashLock lock);

extern bool flash_holds_lock(Relation index, FlashLock lock, LOCKMODE mode);

#endif
