#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/fd.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "storage/smgr.h"
#include "utils/wait_event.h"

#include "core/base/platform.h"
#include "pg/base/compatibility.h"
#include "pg/storage/change.h"
#include "pg/storage/reserve.h"

#if PG_VERSION_NUM < 170000

/* For what the storage manager of these versions cannot do. Negative if there is no such file. */
static int
open_segment(Relation index, BlockNumber block)
{
	char *first = relpathbackend(flash_relation_file(index), index->rd_backend, MAIN_FORKNUM);
	char *path =
		block < RELSEG_SIZE ? pstrdup(first) : psprintf("%s.%u", first, block / RELSEG_SIZE);
	int descriptor = OpenTransientFile(path, O_RDWR | PG_BINARY);

	pfree(first);
	pfree(path);
	return descriptor;
}

/* The kernel takes a third as long over one large write as over a write for each page. */
static bool
write_at_once(Relation index, BlockNumber first, const char *pages, int count)
{
	int descriptor = open_segment(index, first);
	ssize_t size = (ssize_t) count * BLCKSZ;
	ssize_t written;

	if (descriptor < 0)
		return false;
	pgstat_report_wait_start(WAIT_EVENT_DATA_FILE_WRITE);
	written = pg_pwrite(descriptor, pages, size, (off_t) (first % RELSEG_SIZE) * BLCKSZ);
	pgstat_report_wait_end();
	return CloseTransientFile(descriptor) == 0 && written == size;
}

#endif

#if PG_VERSION_NUM >= 160000

static void
reserve_in_segment(Relation index, BlockNumber first, BlockNumber count)
{
	smgrzeroextend(RelationGetSmgr(index), MAIN_FORKNUM, first, (int) count, false);
}

#else

static bool
allocate_space(Relation index, BlockNumber first, BlockNumber count)
{
#ifdef FLASH_LINUX
	int descriptor = open_segment(index, first);
	int failure;

	if (descriptor < 0)
		return false;
	failure =
		posix_fallocate(descriptor, (off_t) (first % RELSEG_SIZE) * BLCKSZ, (off_t) count * BLCKSZ);
	return CloseTransientFile(descriptor) == 0 && failure == 0;
#else
	return false;
#endif
}

/*
 * Writing the last block makes the segment and leaves a hole before it, as in a hash index. If the
 * file system will not allocate the hole, zeros fill it, and that reports a disk that is full.
 */
static void
reserve_in_segment(Relation index, BlockNumber first, BlockNumber count)
{
	PGAlignedBlock zeros = {0};
	BlockNumber last = first + count - 1;

	smgrextend(RelationGetSmgr(index), MAIN_FORKNUM, last, zeros.data, false);
	if (allocate_space(index, first, count))
		return;
	for (BlockNumber block = first; block < last; block++)
	{
		CHECK_FOR_INTERRUPTS();
		smgrwrite(RelationGetSmgr(index), MAIN_FORKNUM, block, zeros.data, false);
	}
}

#endif

void
flash_reserve_blocks(Relation index, BlockNumber count)
{
	BlockNumber first = RelationGetNumberOfBlocks(index);

	while (count > 0)
	{
		BlockNumber some = Min(count, RELSEG_SIZE - first % RELSEG_SIZE);

		CHECK_FOR_INTERRUPTS();
		reserve_in_segment(index, first, some);
		first += some;
		count -= some;
	}
}

/*
 * The pages are contiguous. The last always goes through the storage manager, which asks for the
 * segment to be synced; so do all, to have it report the cause, if the large write fails.
 */
static void
write_in_segment(Relation index, BlockNumber first, Page *pages, int count)
{
#if PG_VERSION_NUM >= 170000
	smgrwritev(RelationGetSmgr(index), MAIN_FORKNUM, first, (const void **) pages, count, false);
#else
	for (int i = write_at_once(index, first, pages[0], count) ? count - 1 : 0; i < count; i++)
		smgrwrite(RelationGetSmgr(index), MAIN_FORKNUM, first + i, pages[i], i + 1 < count);
#endif
}

/*
 * A checkpoint that starts after the record will not replay it, and knows of no dirty buffer. So it
 * is held off until the pages are written and their sync is requested. An error ends the
 * transaction or subtransaction that made the file, but only the first would let checkpoints go on.
 */
static void
log_and_write(Relation index, BlockNumber first, Page *pages, int count)
{
	BlockNumber blocks[XLR_MAX_BLOCK_ID];

	for (int i = 0; i < count; i++)
		blocks[i] = first + i;
	Assert((MyProc->delayChkptFlags & DELAY_CHKPT_START) == 0);
	MyProc->delayChkptFlags |= DELAY_CHKPT_START;
	PG_TRY();
	{
		if (RelationNeedsWAL(index))
			log_newpages(&flash_relation_file(index), MAIN_FORKNUM, count, blocks, pages, true);
		for (int i = 0; i < count; i++)
			PageSetChecksumInplace(pages[i], blocks[i]);
		write_in_segment(index, first, pages, count);
	}
	PG_FINALLY();
	{
		MyProc->delayChkptFlags &= ~DELAY_CHKPT_START;
	}
	PG_END_TRY();
}

/*
 * During a concurrent build, pg_prewarm may have read a block while it was zeros. Whoever begins to
 * read it after this finds the page in the file.
 */
static void
refresh_buffer(Relation index, BlockNumber block, const char *page)
{
	Buffer buffer;

	if (!BufferIsValid(PrefetchBuffer(index, MAIN_FORKNUM, block).recent_buffer))
		return;
	buffer = ReadBufferExtended(index, MAIN_FORKNUM, block, RBM_ZERO_AND_LOCK, NULL);
	memcpy(BufferGetPage(buffer), page, BLCKSZ);
	UnlockReleaseBuffer(buffer);
}

void
flash_write_reserved(Relation index, BlockNumber first, char *pages, int count)
{
	Page pointers[XLR_MAX_BLOCK_ID];
	int some;

	Assert(count <= XLR_MAX_BLOCK_ID);
	for (int i = 0; i < count; i++)
		pointers[i] = pages + (size_t) i * BLCKSZ;
	for (int done = 0; done < count; done += some)
	{
		some = (int) Min((BlockNumber) (count - done), RELSEG_SIZE - (first + done) % RELSEG_SIZE);
		CHECK_FOR_INTERRUPTS();
		log_and_write(index, first + done, pointers + done, some);
	}
	if (!CheckRelationLockedByMe(index, AccessExclusiveLock, false))
		for (int i = 0; i < count; i++)
			refresh_buffer(index, first + i, pointers[i]);
	if (RelationNeedsWAL(index))
		flash_wake_wal_writer();
}
