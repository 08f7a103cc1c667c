/* Reading and changing the metapage. */
#ifndef FLASH_PG_STORAGE_META_H
#define FLASH_PG_STORAGE_META_H

#include "pg/storage/page.h"

/* The metapage, exclusively locked for a change. */
typedef struct FlashMetaEdit
{
	Buffer buffer;
	FlashEdit edit;
	FlashMeta *meta;
} FlashMetaEdit;

/* A generation with no model and no rows. */
extern FlashGeneration flash_empty_generation(uint32 number);

/* Write the metapage of an empty, untrained index, as the first block of `fork`. */
extern void flash_meta_create(Relation index, ForkNumber fork, int dimensions);

extern FlashMeta flash_meta_read(Relation index);

/* The same, after waiting for the inserts that are under way. */
extern FlashMeta flash_meta_between_inserts(Relation index);

/* About how many pages a build of the index's rows would take. */
extern double flash_pages_needed(Relation index, const FlashMeta *meta);

/* A training that was cancelled leaves its blocks frozen. This corrects a copy of the metapage. */
extern void flash_thaw_unless_training(Relation index, FlashMeta *meta);

extern FlashMetaEdit flash_meta_edit(Relation index);

/* Returns the metapage as it now is. */
extern FlashMeta flash_meta_finish(FlashMetaEdit change);

/* Switch to the generation and the dimensions of `meta`, in one record. */
extern void flash_meta_install(Relation index, const FlashMeta *meta);

#endif
