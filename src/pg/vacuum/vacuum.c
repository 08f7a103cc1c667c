/*
 * Only the TIDs of dead rows must go at once. Their nodes go on routing until the upkeep that
 * follows finds enough of them to pay for a repair.
 */
#include "postgres.h"

#include "storage/freespace.h"
#include "utils/memutils.h"

#include "pg/storage/lock.h"
#include "pg/vacuum/dimensions.h"
#include "pg/vacuum/pages.h"
#include "pg/vacuum/ring.h"
#include "pg/vacuum/upkeep.h"
#include "pg/vacuum/vacuum.h"

static void
run_as_vacuum(const IndexVacuumInfo *info, FlashWork work, void *state)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw vacuum", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	flash_run_throttled((FlashThrottle){.cost_delay = true, .ring = flash_vacuum_ring(info)}, work,
						state);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

static void
make_pass(void *state)
{
	FlashVacuumState *vacuum = state;
	Relation index = vacuum->info->index;

	flash_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	flash_vacuum_pages(vacuum);
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	FreeSpaceMapVacuum(index);
}

IndexBulkDeleteResult *
flash_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
				  IndexBulkDeleteCallback callback, void *callback_state)
{
	FlashVacuumState vacuum = {
		.info = info,
		.stats = stats ? stats : palloc0(sizeof(IndexBulkDeleteResult)),
		.is_dead = callback,
		.callback_state = callback_state,
	};

	run_as_vacuum(info, make_pass, &vacuum);
	return vacuum.stats;
}

static void
free_dimensions(void *info)
{
	flash_free_dimensions(info);
}

/* With no row to remove, the pages are visited only to reclaim those of a training that failed. */
IndexBulkDeleteResult *
flash_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	if (info->analyze_only)
		return stats;
	if (stats == NULL && flash_meta_read(info->index).upkeep.frozen_blocks > 0)
		stats = flash_bulk_delete(info, NULL, NULL, NULL);
	run_as_vacuum(info, free_dimensions, info);
	flash_schedule_upkeep(info);
	if (stats != NULL)
		stats->num_pages = RelationGetNumberOfBlocks(info->index);
	return stats;
}
