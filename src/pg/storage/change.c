#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "pg/storage/change.h"

/* No header gives the format of a generic record, but within a major version it cannot change. */
#if PG_VERSION_NUM >= 190000
#error "compare Fragment with this version's generic_xlog.c"
#endif

/* A record's data is a series of these, each followed by its bytes, with no padding. */
typedef struct Fragment
{
	OffsetNumber offset;
	OffsetNumber length;
} Fragment;

/* Bytes are compared in words. One that is the same ends a fragment, and so pays for the next. */
#define WORD sizeof(uint64)

/* Bytes. By default the WAL writer syncs once it has written so many. */
#define WAL_PER_WAKING (1024 * 1024)

typedef struct Delta
{
	size_t size;
	char data[BLCKSZ + 2 * sizeof(Fragment)];
} Delta;

static void
add_fragment(Delta *delta, size_t offset, const char *bytes, size_t length)
{
	Fragment fragment = {(OffsetNumber) offset, (OffsetNumber) length};

	Assert(delta->size + sizeof(fragment) + length <= sizeof(delta->data));
	memcpy(delta->data + delta->size, &fragment, sizeof(fragment));
	memcpy(delta->data + delta->size + sizeof(fragment), bytes, length);
	delta->size += sizeof(fragment) + length;
}

/* The few bytes after the last whole word are a fragment of their own. */
static void
find_delta(Delta *delta, size_t offset, const char *old, const char *new, size_t size)
{
	size_t words_end = size - size % WORD;

	for (size_t at = 0; at < words_end; at += WORD)
	{
		size_t first = at;
		size_t end;

		if (likely(memcmp(old + at, new + at, WORD) == 0))
			continue;
		do
			at += WORD;
		while (at < words_end && memcmp(old + at, new + at, WORD) != 0);
		for (end = at; old[end - 1] == new[end - 1];)
			end--;
		while (old[first] == new[first])
			first++;
		add_fragment(delta, offset + first, new + first, end - first);
	}
	if (memcmp(old + words_end, new + words_end, size - words_end) != 0)
		add_fragment(delta, offset + words_end, new + words_end, size - words_end);
}

/* Will the record carry the page's image in any case? */
static bool
needs_image(Page page)
{
	XLogRecPtr redo;
	bool logs_images;

	GetFullPageWriteInfo(&redo, &logs_images);
	return logs_images && PageGetLSN(page) <= redo;
}

void
flash_wake_wal_writer(void)
{
	static XLogRecPtr last = InvalidXLogRecPtr;

	if (XactLastRecEnd - last < WAL_PER_WAKING)
		return;
	last = XactLastRecEnd;
	XLogSetAsyncXactLSN(last);
}

void
flash_change_page(Relation index, Buffer buffer, void *place, const void *bytes, size_t size)
{
	Page page = BufferGetPage(buffer);
	size_t offset = (char *) place - page;
	bool is_logged = RelationNeedsWAL(index);
	Delta delta;

	Assert(offset >= SizeOfPageHeaderData && offset + size <= ((PageHeader) page)->pd_lower);
	if (memcmp(place, bytes, size) == 0)
		return;
	delta.size = 0;
	if (is_logged && !needs_image(page))
		find_delta(&delta, offset, place, bytes, size);

	/* This can raise an error, which must not become a panic. */
	if (is_logged)
		XLogBeginInsert();
	START_CRIT_SECTION();
	memcpy(place, bytes, size);
	MarkBufferDirty(buffer);
	if (is_logged)
	{
		XLogRecPtr end;

		XLogRegisterBuffer(0, buffer, REGBUF_STANDARD | (delta.size == 0 ? REGBUF_FORCE_IMAGE : 0));
		if (delta.size > 0)
			XLogRegisterBufData(0, delta.data, (int) delta.size);
		end = XLogInsert(RM_GENERIC_ID, 0);
		PageSetLSN(page, end);
	}
	END_CRIT_SECTION();
	if (is_logged)
		flash_wake_wal_writer();
}
