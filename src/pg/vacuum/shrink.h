/* Giving back the free pages at the end of the file, which a training may leave. */
#ifndef FLASH_PG_VACUUM_SHRINK_H
#define FLASH_PG_VACUUM_SHRINK_H

#include "datatype/timestamp.h"
#include "storage/buf.h"
#include "utils/relcache.h"

/* Do the table and the running VACUUM allow truncation? */
extern bool flash_may_truncate(Relation index);

/* Is the file well over twice what its rows need, and could it shrink but for where they lie? */
extern bool flash_should_move_down(Relation index);

/*
 * Truncate the file if much of its end is free, and if the index is idle for a moment. The caller
 * holds the maintenance lock. `start` is when the first of the table's indexes had its turn.
 */
extern void flash_shrink(Relation index, BufferAccessStrategy ring, TimestampTz start);

#endif
