#include "postgres.h"

#include "miscadmin.h"

#include "pg/storage/unranked.h"

FlashUnrankedPage *
flash_unranked_list(Relation index, Buffer buffer)
{
	BlockNumber block = BufferGetBlockNumber(buffer);
	FlashUnrankedPage *list = flash_page_contents(BufferGetPage(buffer));

	if (!flash_page_is(BufferGetPage(buffer), FLASH_PAGE_UNRANKED))
		return NULL;
	flash_report_fault(index, block, flash_unranked_fault(list, block));
	return list;
}

void
flash_unranked_read(Relation index, BlockNumber block, FlashUnrankedPage *copy)
{
	Buffer buffer = flash_lock_page(index, block, BUFFER_LOCK_SHARE, NULL);
	const FlashUnrankedPage *list = flash_unranked_list(index, buffer);

	copy->count = 0;
	if (list != NULL)
		*copy = *list;
	UnlockReleaseBuffer(buffer);
}

static BlockNumber
add_page(Relation index, uint32 generation)
{
	Buffer buffer = flash_take_free_page(index, generation);
	BlockNumber block = BufferGetBlockNumber(buffer);
	FlashEdit edit = flash_edit_new(index, buffer, FLASH_PAGE_UNRANKED, 0);

	((FlashUnrankedPage *) flash_page_contents(edit.page))->next = InvalidBlockNumber;
	flash_edit_finish(edit, buffer);
	return block;
}

/* Returns how many rows fitted. If none did, sets *next to a page that may have room. */
static int
fill_page(Relation index, BlockNumber block, const FlashUnrankedRow *rows, int count,
		  BlockNumber *next)
{
	Buffer buffer = flash_lock_page(index, block, BUFFER_LOCK_EXCLUSIVE, NULL);
	FlashUnrankedPage *list = flash_unranked_list(index, buffer);
	FlashEdit edit;

	if (list == NULL || list->count == FLASH_UNRANKED_PER_PAGE)
	{
		*next = list ? list->next : InvalidBlockNumber;
		UnlockReleaseBuffer(buffer);
		return 0;
	}
	edit = flash_edit(index, buffer);
	list = flash_page_contents(edit.page);
	count = Min(count, FLASH_UNRANKED_PER_PAGE - (int) list->count);
	memcpy(list->rows + list->count, rows, sizeof(FlashUnrankedRow) * count);
	list->count += count;
	flash_edit_finish(edit, buffer);
	return count;
}

static bool
admits(const FlashMeta *meta, FlashUnrankedContent content)
{
	return flash_wider_content(meta->has_unranked, content) == meta->has_unranked &&
		   flash_wider_content(meta->upkeep.added_unranked, content) == meta->upkeep.added_unranked;
}

/* A VACUUM that has passed the rows' page learns of them from the metapage. */
static void
announce_rows(Relation index, FlashUnrankedContent content)
{
	FlashMeta meta = flash_meta_read(index);
	FlashMetaEdit change;

	if (admits(&meta, content))
		return;
	change = flash_meta_edit(index);
	change.meta->has_unranked = flash_wider_content(change.meta->has_unranked, content);
	change.meta->upkeep.added_unranked =
		flash_wider_content(change.meta->upkeep.added_unranked, content);
	flash_meta_finish(change);
}

/*
 * The metapage admits the rows before they commit, so a scan that trusts it misses none. Its
 * pointer to a page with room is only a hint: if two backends move it at once, one page waits for
 * VACUUM to chain it again. The caller holds no buffer lock.
 */
void
flash_unranked_add(Relation index, const FlashUnrankedRow *rows, int count)
{
	FlashMeta meta = flash_meta_read(index);
	FlashUnrankedContent content = FLASH_UNRANKED_NONE;

	for (int i = 0; i < count; i++)
		content = flash_wider_content(content, flash_content_of(&rows[i]));
	while (count > 0)
	{
		BlockNumber next = InvalidBlockNumber;
		int added = 0;

		CHECK_FOR_INTERRUPTS();
		if (meta.unranked_block < RelationGetNumberOfBlocks(index))
			added = fill_page(index, meta.unranked_block, rows, count, &next);
		if (added == 0)
		{
			FlashMetaEdit change;

			if (next == InvalidBlockNumber)
				next = add_page(index, meta.current.number);
			change = flash_meta_edit(index);
			change.meta->unranked_block = next;
			meta = flash_meta_finish(change);
		}
		rows += added;
		count -= added;
	}
	announce_rows(index, content);
}
