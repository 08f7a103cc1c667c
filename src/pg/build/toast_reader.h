/*
 * Detoasting for a scan of the whole table. The server opens the TOAST table and descends its index
 * for each value, which takes longer than sketching it. Rows that were stored together have
 * consecutive value ids, so here one index scan goes on from each value to the next.
 */
#ifndef FLASH_PG_BUILD_TOAST_READER_H
#define FLASH_PG_BUILD_TOAST_READER_H

#include "access/genam.h"
#include "executor/tuptable.h"
#include "utils/snapshot.h"

typedef struct FlashToastReader
{
	Relation toast; /* NULL if the table has none that this can read */
	Relation index;
	SnapshotData snapshot;
	IndexScanDesc scan;
	TupleTableSlot *slot;
	Oid last_value;    /* that was read */
	Oid last_in_range; /* of the scan */
	BlockNumber first_read_ahead;
} FlashToastReader;

extern void flash_toast_begin(FlashToastReader *reader, Relation heap);
extern void flash_toast_end(FlashToastReader *reader);

/* Returns the value in new memory; or as it came, if the server had better detoast it. */
extern Datum flash_toast_read(FlashToastReader *reader, Datum value);

#endif
