#include "postgres.h"

#include "storage/freespace.h"
#include "storage/lmgr.h"

#include "pg/storage/page.h"

void
flash_report_fault(Relation index, BlockNumber block, const char *fault)
{
	if (unlikely(fault != NULL))
		ereport(
			ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
			errmsg("index \"%s\" is corrupted at block %u", RelationGetRelationName(index), block),
			errdetail_internal("%s.", fault), errhint("Please REINDEX it."));
}

Buffer
flash_lock_page(Relation index, BlockNumber block, int mode, BufferAccessStrategy strategy)
{
	Buffer buffer = strategy == NULL
						? flash_read_recent(index, block)
						: ReadBufferExtended(index, MAIN_FORKNUM, block, RBM_NORMAL, strategy);

	LockBuffer(buffer, mode);
	flash_report_fault(index, block, flash_page_fault(BufferGetPage(buffer), block));
	return buffer;
}

/* The page has no hole, which generic WAL would zero. */
void
flash_page_init(Page page, FlashPageKind kind, uint32 generation)
{
	PageInit(page, BLCKSZ, sizeof(FlashPageTrailer));
	((PageHeader) page)->pd_lower = ((PageHeader) page)->pd_upper;
	*flash_page_trailer(page) = (FlashPageTrailer){generation, kind, FLASH_PAGE_ID};
}

FlashEdit
flash_edit(Relation index, Buffer buffer)
{
	GenericXLogState *state = GenericXLogStart(index);

	return (FlashEdit){state, GenericXLogRegisterBuffer(state, buffer, 0)};
}

FlashEdit
flash_edit_new(Relation index, Buffer buffer, FlashPageKind kind, uint32 generation)
{
	GenericXLogState *state = GenericXLogStart(index);
	Page page = GenericXLogRegisterBuffer(state, buffer, GENERIC_XLOG_FULL_IMAGE);

	flash_page_init(page, kind, generation);
	return (FlashEdit){state, page};
}

void
flash_edit_finish(FlashEdit edit, Buffer buffer)
{
	GenericXLogFinish(edit.state);
	UnlockReleaseBuffer(buffer);
}

bool
flash_page_is_free(const char *page, uint32 generation)
{
	if (flash_page_is(page, FLASH_PAGE_MODEL) || flash_page_is(page, FLASH_PAGE_NODES) ||
		flash_page_is(page, FLASH_PAGE_DIRECTORY))
		return flash_page_trailer(page)->generation < generation;
	return flash_page_is(page, FLASH_PAGE_UNUSED);
}

BlockNumber
flash_find_room(Relation index, FlashRoom room)
{
	for (;;)
	{
		BlockNumber block = GetPageWithFreeSpace(index, room);

		/* The map is not logged, so after a crash it can be ahead of the file. */
		if (block == InvalidBlockNumber || block < RelationGetNumberOfBlocks(index))
			return block;
		RecordPageWithFreeSpace(index, block, FLASH_ROOM_NONE);
	}
}

void
flash_record_room(Relation index, BlockNumber block, FlashRoom room)
{
	RecordPageWithFreeSpace(index, block, room);
}

/* Add a page at the end, and return it pinned but not locked. Another backend may take it first. */
static Buffer
extend(Relation index)
{
	Buffer buffer;

	LockRelationForExtension(index, ExclusiveLock);
	buffer = ReadBufferExtended(index, MAIN_FORKNUM, P_NEW, RBM_NORMAL, flash_throttle.ring);
	UnlockRelationForExtension(index, ExclusiveLock);
	return buffer;
}

/*
 * The free space map is only a hint, and another backend may take even a page that this one has
 * just added. So a page counts as free only when it is seen to be so under its exclusive lock.
 */
static Buffer
take_page(Relation index, uint32 generation, bool reuses)
{
	for (;;)
	{
		BlockNumber block = reuses ? flash_find_room(index, FLASH_ROOM_PAGE) : InvalidBlockNumber;
		Buffer buffer;

		flash_poll();
		if (block != InvalidBlockNumber)
			flash_record_room(index, block, FLASH_ROOM_NONE);
		buffer = block != InvalidBlockNumber ? flash_pin_page(index, block, InvalidBuffer)
											 : extend(index);
		block = BufferGetBlockNumber(buffer);
		LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
		flash_report_fault(index, block, flash_page_fault(BufferGetPage(buffer), block));
		if (flash_page_is_free(BufferGetPage(buffer), generation))
			return buffer;
		UnlockReleaseBuffer(buffer);
	}
}

Buffer
flash_take_free_page(Relation index, uint32 generation)
{
	return take_page(index, generation, true);
}

Buffer
flash_take_new_page(Relation index, uint32 generation)
{
	return take_page(index, generation, false);
}
