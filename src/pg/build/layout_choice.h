/* Whether a new generation's nodes are compact, and whether an index can hold so many. */
#ifndef FLASH_PG_BUILD_LAYOUT_CHOICE_H
#define FLASH_PG_BUILD_LAYOUT_CHOICE_H

#include "utils/relcache.h"

#include "pg/storage/format.h"

/* `option` is the index's. meta->current must have its capacity and its codes. */
extern FlashLayoutKind flash_choose_layout(Relation index, const FlashMeta *meta, int option,
										   uint64 slots);

#endif
