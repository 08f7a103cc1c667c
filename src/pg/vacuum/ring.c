#include "postgres.h"

#include "storage/bufmgr.h"

#include "pg/vacuum/ring.h"

/* The only size of VACUUM's ring on 15, and the default on 16. */
#define SMALL_RING_PAGES (256 * 1024 / BLCKSZ)

/* That of a bulk write, which is not much beside an index of four times the size. */
#define LARGE_RING_KILOBYTES (16 * 1024)
#define LARGE_INDEX_PAGES (4 * LARGE_RING_KILOBYTES / (BLCKSZ / 1024))

/*
 * Each turn of a ring of dirty pages waits for the WAL to be synced. With the small ring, a pass
 * that changes most pages spends three quarters of its time so.
 */
BufferAccessStrategy
flash_vacuum_ring(const IndexVacuumInfo *info)
{
	if (info->strategy == NULL || RelationGetNumberOfBlocks(info->index) < LARGE_INDEX_PAGES)
		return info->strategy;
#if PG_VERSION_NUM >= 160000
	/* The statistics of these versions allow autovacuum no bulk write. */
	if (GetAccessStrategyBufferCount(info->strategy) != SMALL_RING_PAGES)
		return info->strategy;
	return GetAccessStrategyWithSize(BAS_VACUUM, LARGE_RING_KILOBYTES);
#else
	return GetAccessStrategy(BAS_BULKWRITE);
#endif
}
