/*
 * The dimensions decide the layout of a node, so freeing them is a switch to an empty generation.
 * Scans, standbys and crashes then meet nothing that they do not meet after training.
 */
#include "postgres.h"

#include "pg/catalog/column.h"
#include "pg/retrain/retrain.h"
#include "pg/storage/lock.h"
#include "pg/vacuum/dimensions.h"
#include "pg/vacuum/pages.h"

static bool
seems_empty(const FlashMeta *meta)
{
	return meta->dimensions > 0 && meta->current.rows == 0;
}

static bool
holds_no_vector(IndexVacuumInfo *info)
{
	FlashVacuumState vacuum = {.info = info, .stats = &(IndexBulkDeleteResult){0}};

	flash_vacuum_pages(&vacuum);
	return vacuum.rows == 0 && vacuum.unranked != FLASH_UNRANKED_ANY;
}

/* Returns the new generation's number, or zero if a row has been added since `before`. */
static uint32
start_afresh(Relation index, const FlashMeta *before)
{
	FlashMetaEdit change;
	uint32 number = 0;

	flash_lock(index, FLASH_LOCK_BATCHES, ExclusiveLock);
	flash_lock(index, FLASH_LOCK_INSERTS, ExclusiveLock);
	change = flash_meta_edit(index);
	Assert(change.meta->current.number == before->current.number);
	if (change.meta->current.added_rows == before->current.added_rows)
	{
		number = ++change.meta->last_generation;
		change.meta->current = flash_empty_generation(number);
		change.meta->dimensions = 0;
		change.meta->upkeep = (FlashUpkeep){.added_unranked = change.meta->upkeep.added_unranked};
	}
	flash_meta_finish(change);
	UnlockPage(index, FLASH_LOCK_INSERTS, ExclusiveLock);
	UnlockPage(index, FLASH_LOCK_BATCHES, ExclusiveLock);
	return number;
}

/*
 * Inserts go on during the search for a vector. One that began before `before` was read has ended,
 * and the search meets its row. The first later one finds the index empty, and so counts itself.
 */
void
flash_free_dimensions(IndexVacuumInfo *info)
{
	Relation index = info->index;
	FlashMeta before = flash_meta_read(index);
	uint32 number;

	if (flash_declared_dimensions(index) > 0 || !seems_empty(&before))
		return;
	flash_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	before = flash_meta_between_inserts(index);
	if (seems_empty(&before) && holds_no_vector(info) &&
		(number = start_afresh(index, &before)) != 0)
		flash_offer_old_pages(index, number);
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
}
