/* Growing a new index by many blocks at once, and filling them past shared buffers. */
#ifndef FLASH_PG_STORAGE_RESERVE_H
#define FLASH_PG_STORAGE_RESERVE_H

#include "utils/rel.h"

/*
 * Add `count` blocks that read as zeros. Their disk space is taken now, so a full disk fails the
 * caller and not a later checkpoint. Nobody else may be extending the index.
 */
extern void flash_reserve_blocks(Relation index, BlockNumber count);

/*
 * Log and write up to XLR_MAX_BLOCK_ID `pages`, which are aligned for direct I/O, to reserved
 * blocks that have never been read. Several processes may do so at once.
 */
extern void flash_write_reserved(Relation index, BlockNumber first, char *pages, int count);

#endif
