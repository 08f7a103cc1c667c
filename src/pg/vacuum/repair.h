/* Taking the dead nodes out of the graph, and freeing their slots. */
#ifndef FLASH_PG_VACUUM_REPAIR_H
#define FLASH_PG_VACUUM_REPAIR_H

#include "utils/relcache.h"

/* The caller holds the maintenance lock. It reads the index about three times, in `memory` bytes.
 */
extern void flash_repair_graph(Relation index, size_t memory);

#endif
