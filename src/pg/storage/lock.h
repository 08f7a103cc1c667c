/* Taking the index-wide locks. docs/concurrency.md argues their use. */
#ifndef FLASH_PG_STORAGE_LOCK_H
#define FLASH_PG_STORAGE_LOCK_H

#include "storage/lmgr.h"

#include "pg/storage/meta.h"

/*
 * For work that must be done. What keeps it waiting may be another's training, and no lock lasts
 * until a commit, so the wait ignores lock_timeout, as one for a buffer does. It can be cancelled.
 */
extern void flash_lock(Relation index, FlashLock lock, LOCKMODE mode);

/* Raises ERRCODE_LOCK_NOT_AVAILABLE after `timeout` milliseconds, unless that is zero. */
extern void flash_lock_within(Relation index, FlashLock lock, LOCKMODE mode, int timeout);

/* Take the maintenance lock for VACUUM. If a timeout is set, another's training must give way. */
extern void flash_lock_for_vacuum(Relation index);

/* Whether such a VACUUM is waiting. */
extern bool flash_vacuum_has_priority(Relation index);

/* For assertions. */
extern bool flash_holds_lock(Relation index, FlashLock lock, LOCKMODE mode);

#endif
