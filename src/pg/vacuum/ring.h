/* The buffer ring through which VACUUM reads and writes an index. */
#ifndef FLASH_PG_VACUUM_RING_H
#define FLASH_PG_VACUUM_RING_H

#include "access/genam.h"

/* VACUUM's own, or a larger one in the current memory context. NULL if VACUUM has none. */
extern BufferAccessStrategy flash_vacuum_ring(const IndexVacuumInfo *info);

#endif
