/* VACUUM: the entry points, which bury the dead rows. */
#ifndef FLASH_PG_VACUUM_VACUUM_H
#define FLASH_PG_VACUUM_VACUUM_H

#include "access/genam.h"

extern IndexBulkDeleteResult *flash_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
												IndexBulkDeleteCallback callback,
												void *callback_state);
extern IndexBulkDeleteResult *flash_vacuum_cleanup(IndexVacuumInfo *info,
												   IndexBulkDeleteResult *stats);

#endif
