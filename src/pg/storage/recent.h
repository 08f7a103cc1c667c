/*
 * Where this backend last found each page of a relation in shared buffers.
 *
 * Looking a page up in the buffer table takes several cache misses, one after the other, which is
 * half the cost of visiting a node. A remembered buffer needs none of them, and can be prefetched
 * before it is pinned. It is only a guess: the server checks it under the buffer's own lock.
 */
#ifndef FLASH_PG_STORAGE_RECENT_H
#define FLASH_PG_STORAGE_RECENT_H

#include "storage/bufmgr.h"
#include "utils/rel.h"

/* As ReadBuffer(). */
extern Buffer flash_read_recent(Relation relation, BlockNumber block);

/*
 * Prefetch what pinning a page will touch. Returns where the page may be, or NULL. That memory is
 * not pinned, so it may only be prefetched.
 */
extern Page flash_expect_page(Relation relation, BlockNumber block);

#endif
