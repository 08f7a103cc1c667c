/* Giving an inserted row its nodes on the upper layers. */
#ifndef FLASH_PG_INSERT_PROMOTE_H
#define FLASH_PG_INSERT_PROMOTE_H

#include "core/graph/link.h"
#include "pg/storage/graph.h"

/* Give a member of layer 0 a node on the next layer, and by chance on higher ones, if there are
 * any. */
extern void flash_promote(FlashGraph *graph, FlashLinker *linker, FlashNodeId id, uint64_t random);

#endif
