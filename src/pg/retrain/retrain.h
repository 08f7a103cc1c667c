/* Training an index that is in use: its next generation is made from the rows of this one. */
#ifndef FLASH_PG_RETRAIN_RETRAIN_H
#define FLASH_PG_RETRAIN_RETRAIN_H

#include "utils/relcache.h"

/*
 * The caller holds the maintenance lock exclusively, and no other lock of the index. Others go on
 * reading and writing. `memory` is in kilobytes. Returns false if there prove to be too few rows.
 */
extern bool flash_retrain(Relation index, int memory);

/* After a switch to `generation`, tell the free space map of the pages of those before it. */
extern void flash_offer_old_pages(Relation index, uint32 generation);

#endif
