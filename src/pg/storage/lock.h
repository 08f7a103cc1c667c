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

	/* Shared, if it can be had at once, to add a row to a node. Training holds it to stop that. */
	FLASH_LOCK_SHARING,

	/* Shared by a VACUUM with a timeout as it waits for maintenance. Training gives way to it. */
	FLASH_LOCK_PRIORITY,
} FlashLock;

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
