/*
 * Where a column declares no dimensions, its first row fixes those of the index. VACUUM frees them
 * again once no row that has them is left.
 */
#ifndef FLASH_PG_VACUUM_DIMENSIONS_H
#define FLASH_PG_VACUUM_DIMENSIONS_H

#include "access/genam.h"

/* Does nothing unless that is the case. The caller holds none of the index's own locks. */
extern void flash_free_dimensions(IndexVacuumInfo *info);

#endif
