#include "postgres.h"

#include "optimizer/optimizer.h"
#include "utils/rel.h"

#include "pg/build/layout_choice.h"
#include "pg/catalog/column.h"
#include "pg/catalog/options.h"

/* The ids that the pages of the model and the directory take up, and growth, need some room. */
#define USABLE_SHARE 0.9

static FlashMeta
with_layout(const FlashMeta *meta, FlashLayoutKind layout)
{
	FlashMeta changed = *meta;

	changed.current.layout = layout;
	return changed;
}

/* The widest field of the directory may run out before the ids do. */
static uint64
most_slots(const FlashMeta *meta, FlashLayoutKind layout)
{
	FlashMeta described = with_layout(meta, layout);
	uint64 ids = FLASH_NO_NODE;

	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
		if (flash_field_width(&described, field) > 0)
			ids = Min(ids, (uint64) FLASH_DIRECTORY_FANOUT * FLASH_DIRECTORY_FANOUT *
							   flash_entries_per_leaf(&described, field));
	return (uint64) (USABLE_SHARE * (double) ids);
}

/*
 * Where they would not stay cached, the fast layout's nodes are the slower. Beside a packed type's
 * values they would be out of all proportion.
 */
static bool
wants_compact(Relation index, const FlashMeta *meta, int option, uint64 slots)
{
	FlashMeta fast = with_layout(meta, FLASH_LAYOUT_FAST);
	FlashLayout layout = flash_meta_layout(&fast);

	if (flash_slots_per_page(&layout) == 0)
		return true;
	if (option != FLASH_AUTO)
		return option == FLASH_LAYOUT_COMPACT;
	return (flash_column(index).type->packed ||
			slots / flash_slots_per_page(&layout) > (uint64) effective_cache_size / 2) &&
		   slots <= most_slots(meta, FLASH_LAYOUT_COMPACT);
}

FlashLayoutKind
flash_choose_layout(Relation index, const FlashMeta *meta, int option, uint64 slots)
{
	FlashLayoutKind layout = flash_may_be_compact(meta, meta->current.coding) &&
									 wants_compact(index, meta, option, slots)
								 ? FLASH_LAYOUT_COMPACT
								 : FLASH_LAYOUT_FAST;

	if (option == FLASH_LAYOUT_COMPACT && !flash_codings[meta->current.coding]->can_be_compact)
		ereport(
			NOTICE,
			errmsg("index \"%s\" has the fast layout, as its coding \"%s\" has no compact one",
				   RelationGetRelationName(index), flash_codings[meta->current.coding]->name),
			errhint(
				"To keep it compact, set coding to \"plain\". Queries among rows that lie very close together are then slower."));
	if (option == FLASH_LAYOUT_FAST && layout != FLASH_LAYOUT_FAST)
		ereport(
			NOTICE,
			errmsg(
				"index \"%s\" has the compact layout, as a node of the fast one would not fit in a page",
				RelationGetRelationName(index)),
			errhint("Lower m."));
	if (slots > most_slots(meta, layout))
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("index \"%s\" cannot be built with more than " UINT64_FORMAT " nodes",
					   RelationGetRelationName(index), most_slots(meta, layout)),
				errhint("Partition the table."));
	return layout;
}
