/*
 * The neighbours' codes of a compact node, gathered from the directory into a block like that of
 * any other node.
 *
 * A node's code is entered before any edge leads to it, and stays until its slot is reused, by when
 * no edge does. Only a walk that has outlasted a VACUUM can meet a wrong one, which costs a detour.
 */
#ifndef FLASH_PG_STORAGE_CODES_H
#define FLASH_PG_STORAGE_CODES_H

#include "pg/storage/generation.h"

typedef struct FlashCodeCache FlashCodeCache;

/*
 * Give a compact graph a cache, in the current memory context. It holds as many of the `wanted`
 * codes as fit in `memory` bytes, or what suits linking one row if that is more. A scan needs none,
 * as its frontier remembers which nodes it has measured.
 */
extern void flash_cache_codes(FlashGraph *graph, size_t wanted, size_t memory);

/*
 * The gather() of a FlashGraph. The node's page may be locked. This pins, and may lock, one leaf at
 * a time, and leaves none pinned; whoever holds such a leaf waits for no node.
 */
extern const uint8 *flash_gather_codes(FlashStore *store, const FlashNodeId *ids, int count);

#endif
