#include "postgres.h"

#include <math.h>

#include "access/xloginsert.h"
#include "miscadmin.h"

#include "pg/catalog/column.h"
#include "pg/storage/lock.h"
#include "pg/storage/meta.h"

FlashGeneration
flash_empty_generation(uint32 number)
{
	FlashGeneration generation = {.number = number, .model_block = InvalidBlockNumber};

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
		generation.entries[level] = FLASH_NO_NODE;
	return generation;
}

void
flash_meta_create(Relation index, ForkNumber fork, int dimensions)
{
	Buffer buffer = ReadBufferExtended(index, fork, P_NEW, RBM_NORMAL, NULL);
	FlashMeta *meta = flash_page_contents(BufferGetPage(buffer));

	if (BufferGetBlockNumber(buffer) != FLASH_META_BLOCK)
		elog(ERROR, "index \"%s\" already contains data", RelationGetRelationName(index));
	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);

	START_CRIT_SECTION();
	flash_page_init(BufferGetPage(buffer), FLASH_PAGE_META, 0);
	meta->magic = FLASH_MAGIC;
	meta->version = FLASH_FORMAT_VERSION;
	meta->dimensions = dimensions;
	meta->unranked_block = InvalidBlockNumber;
	flash_key_widths(index, meta->key_widths);
	meta->last_generation = 1;
	meta->current = flash_empty_generation(meta->last_generation);
	MarkBufferDirty(buffer);
	if (fork == INIT_FORKNUM || RelationNeedsWAL(index))
		log_newpage_buffer(buffer, true);
	END_CRIT_SECTION();

	UnlockReleaseBuffer(buffer);
}

static bool
suits_column(Relation index, const FlashMeta *meta)
{
	const FlashMetric *metric = flash_column(index).metric;

	if (flash_space_is_of_bits(metric, meta->dimensions))
		return meta->current.coding == flash_bit_coding(metric);
	return !flash_codings[meta->current.coding]->of_bits;
}

/* The version is looked at first, since a later format may differ in everything else. */
static Buffer
lock_meta(Relation index, int mode)
{
	Buffer buffer = ReadBuffer(index, FLASH_META_BLOCK);
	Page page = BufferGetPage(buffer);
	const FlashMeta *meta = flash_page_contents(page);
	int declared = flash_declared_dimensions(index);
	uint8 key_widths[FLASH_MAX_KEYS];

	flash_key_widths(index, key_widths);
	LockBuffer(buffer, mode);
	if (meta->magic == FLASH_MAGIC &&
		(meta->version < FLASH_OLDEST_FORMAT_VERSION || meta->version > FLASH_FORMAT_VERSION))
		ereport(
			ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
			errmsg("index \"%s\" has format version %u, but this flash_am reads versions %d to %d",
				   RelationGetRelationName(index), meta->version, FLASH_OLDEST_FORMAT_VERSION,
				   FLASH_FORMAT_VERSION),
			errhint("Install a newer flash_am, or REINDEX it."));
	flash_report_fault(index, FLASH_META_BLOCK, flash_page_fault(page, FLASH_META_BLOCK));
	flash_report_fault(index, FLASH_META_BLOCK, flash_meta_fault(page));
	if (declared > 0 && meta->dimensions != declared)
		flash_report_fault(index, FLASH_META_BLOCK,
						   "The metapage and the column differ in their dimensions");
	if (flash_is_trained(&meta->current) && !suits_column(index, meta))
		flash_report_fault(index, FLASH_META_BLOCK,
						   "The metapage's coding does not suit the column");
	if (memcmp(meta->key_widths, key_widths, sizeof(key_widths)) != 0)
		flash_report_fault(index, FLASH_META_BLOCK,
						   "The metapage and the index differ in their key columns");
	return buffer;
}

FlashMeta
flash_meta_read(Relation index)
{
	Buffer buffer = lock_meta(index, BUFFER_LOCK_SHARE);
	FlashMeta meta = *(FlashMeta *) flash_page_contents(BufferGetPage(buffer));

	UnlockReleaseBuffer(buffer);
	return meta;
}

FlashMeta
flash_meta_between_inserts(Relation index)
{
	FlashMeta meta;

	flash_lock(index, FLASH_LOCK_INSERTS, ExclusiveLock);
	meta = flash_meta_read(index);
	UnlockPage(index, FLASH_LOCK_INSERTS, ExclusiveLock);
	return meta;
}

/* Only the catalogue has a count that includes the unranked rows. */
double
flash_pages_needed(Relation index, const FlashMeta *meta)
{
	FlashLayout layout = flash_meta_layout(meta);
	double rows = (double) flash_total_rows(&meta->current);
	double nodes = rows * FLASH_FANOUT / (FLASH_FANOUT - 1);
	double pages = 1 + ceil((double) meta->current.model_size / FLASH_PAGE_ROOM) +
				   ceil(nodes / flash_slots_per_page(&layout)) +
				   Max(index->rd_rel->reltuples - rows, 0) / FLASH_UNRANKED_PER_PAGE;

	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
		if (flash_field_width(meta, field) > 0)
			pages += FLASH_DIRECTORY_ROOT + ceil(nodes / flash_entries_per_leaf(meta, field));
	return pages;
}

void
flash_thaw_unless_training(Relation index, FlashMeta *meta)
{
	if (meta->upkeep.frozen_blocks == 0 ||
		flash_holds_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock) ||
		!ConditionalLockPage(index, FLASH_LOCK_MAINTENANCE, ShareLock))
		return;
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ShareLock);
	meta->upkeep.frozen_blocks = 0;
}

FlashMetaEdit
flash_meta_edit(Relation index)
{
	Buffer buffer = lock_meta(index, BUFFER_LOCK_EXCLUSIVE);
	FlashEdit edit = flash_edit(index, buffer);

	return (FlashMetaEdit){buffer, edit, flash_page_contents(edit.page)};
}

FlashMeta
flash_meta_finish(FlashMetaEdit change)
{
	FlashMeta meta = *change.meta;

	flash_edit_finish(change.edit, change.buffer);
	return meta;
}

void
flash_meta_install(Relation index, const FlashMeta *meta)
{
	FlashMetaEdit change = flash_meta_edit(index);

	Assert(change.meta->last_generation <= meta->current.number);
	change.meta->dimensions = meta->dimensions;
	change.meta->last_generation = meta->current.number;
	change.meta->current = meta->current;
	change.meta->upkeep = (FlashUpkeep){.listed_generation = meta->current.number,
										.added_unranked = change.meta->upkeep.added_unranked};
	flash_meta_finish(change);
}
