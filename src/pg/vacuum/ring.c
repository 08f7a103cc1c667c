#include "postgres.h"

#include "storage/bufmgr.h"

#include "pg/vacuum/ring.h"

/* The only size of VACUUM's ring on 15, and the default on 16. */
#define SMALL_RING_PAGES (256 * 1024 / BLCKSZ)

/* The ring of a bulk write has 16MB at most, which is not much beside an index of this size. */
#define LARGE_INDEX_PAGES (64 * 1024 * 1024 / BLCKSZ)

/*
 * Each turn of a ring of dirty pages waits for the WAL to be synced. With the small ring, a pass
 * that changes most pages spends three quarters of its time so.
 */
BufferAccessStrategy
flash_vacuum_ring(const IndexVacuumInfo *info)
{
#if PG_VERSION_NUM >= 160000
	bool is_small = GetAccessStrategyBufferCount(info->strategy) == SMALL_RING_PAGES;
#else
	bool is_small = info->strategy != NULL;
#endif

	if (is_small && RelationGetNumberOfBlocks(info->index) >= LARGE_INDEX_PAGES)
		return GetAccessStrategy(BAS_BULKWRITE);
	return info->strategy;
}
