/* What VACUUM does for an index once it has finished with the table: training, or a repair. */
#ifndef FLASH_PG_VACUUM_UPKEEP_H
#define FLASH_PG_VACUUM_UPKEEP_H

#include "access/genam.h"

/* Whatever is due is done just before VACUUM commits, or now if the table may be truncated first.
 */
extern void flash_schedule_upkeep(const IndexVacuumInfo *info);

#endif
