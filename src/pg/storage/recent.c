#include "postgres.h"

#include "common/hashfn.h"
#include "pgstat.h"
#include "storage/buf_internals.h"

#include "pg/base/compatibility.h"
#include "pg/storage/recent.h"

/* Pages. This takes up to 1MB in each backend; an index above 2GB has its pages share places. */
#define RECENT_PAGES (1 << 18)

static Buffer recent_buffers[RECENT_PAGES];

static Buffer *
recent_buffer(Relation relation, BlockNumber block)
{
	return &recent_buffers[(murmurhash32(RelationGetRelid(relation)) + block) % RECENT_PAGES];
}

/*
 * ReadRecentBuffer() may not count as a use, so it gets only buffers whose count cannot rise. It
 * also takes the buffer's spinlock, for which backends would queue at the pages where all of them
 * enter the graph. So a buffer that anyone has pinned is looked up in the usual way, which takes
 * none.
 */
static bool
suits_shortcut(Buffer buffer)
{
	uint32 state = pg_atomic_read_u32(&GetBufferDescriptor(buffer - 1)->state);

	return BUF_STATE_GET_USAGECOUNT(state) == BM_MAX_USAGE_COUNT &&
		   BUF_STATE_GET_REFCOUNT(state) == 0 && (state & BM_LOCKED) == 0;
}

Buffer
flash_read_recent(Relation relation, BlockNumber block)
{
	Buffer *recent = recent_buffer(relation, block);

	if (RelationUsesLocalBuffers(relation))
		return ReadBuffer(relation, block);
	if (*recent != InvalidBuffer && suits_shortcut(*recent) &&
		ReadRecentBuffer(flash_relation_file(relation), MAIN_FORKNUM, block, *recent))
	{
		pgstat_count_buffer_read(relation);
		pgstat_count_buffer_hit(relation);
	}
	else
		*recent = ReadBuffer(relation, block);
	return *recent;
}

Page
flash_expect_page(Relation relation, BlockNumber block)
{
	Buffer buffer = *recent_buffer(relation, block);

	if (buffer == InvalidBuffer)
		return NULL;
	__builtin_prefetch(GetBufferDescriptor(buffer - 1), 1);
	return BufferGetPage(buffer);
}
