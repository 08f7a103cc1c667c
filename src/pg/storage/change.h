/*
 * Changing a part of one page. The server's generic WAL routines copy a page twice and compare it
 * byte by byte, which takes longer than all else that a load does to store a row. This writes the
 * same kind of record, and looks only at the part.
 */
#ifndef FLASH_PG_STORAGE_CHANGE_H
#define FLASH_PG_STORAGE_CHANGE_H

#include "storage/buf.h"
#include "utils/relcache.h"

/*
 * Replace the `size` bytes at `place`, which lie within the contents of an exclusively locked page,
 * and log that. Nothing happens if they are the same.
 */
extern void flash_change_page(Relation index, Buffer buffer, void *place, const void *bytes,
							  size_t size);

/*
 * Left to itself, long work writes WAL only when its buffers are full, and stands still during each
 * sync. Call this after logging, and the WAL writer keeps the disk busy meanwhile.
 */
extern void flash_wake_wal_writer(void);

#endif
