/* Training an index that is in use: its next generation is made from the rows of this one. */
#ifndef FLASH_PG_RETRAIN_RETRAIN_H
#define FLASH_PG_RETRAIN_RETRAIN_H

#include "pg/insert/spec.h"

extern FlashSpec flash_successor_spec(Relation index);

/* How many rows of an index can be built in `memory` kilobytes. */
extern uint64 flash_rows_in_memory(const FlashSpec *spec, int memory);

/*
 * The caller holds the maintenance lock exclusively, and no other lock of the index, and frees the
 * memory afterwards. Rows past what fits in `memory` kilobytes are inserted one by one. Others go
 * on reading and writing.
 */
extern void flash_retrain(Relation index, int memory);

/* After a switch to `generation`, tell the free space map of the pages of those before it. */
extern void flash_offer_old_pages(Relation index, uint32 generation);

#endif
