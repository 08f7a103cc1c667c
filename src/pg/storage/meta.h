/* The metapage, and the index-wide locks. docs/concurrency.md argues their use. */
#ifndef FLASH_PG_STORAGE_META_H
#define FLASH_PG_STORAGE_META_H

#include "pg/storage/page.h"

/* These name heavyweight page locks, and have nothing to do with the pages of those numbers. */
typedef enum FlashLock
{
	/* Shared for the length of one insert. Taking it exclusively waits out those under way. */
	FLASH_LOCK_INSERTS,

	/* Exclusive for VACUUM and for training: while it is held, no slot or generation goes away. */
	FLASH_LOCK_MAINTENANCE,

	/* Shared, if it can be had at once, to add a row to a node. Training holds it to stop that. */
	FLASH_LOCK_SHARING,

	/* Shared by a VACUUM that waits for the maintenance lock under a timeout. Training gives way.
	 */
	FLASH_LOCK_PRIORITY,
} FlashLock;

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
extern FlashMetaEdit flash_meta_edit(Relation index);

/* Returns the metapage as it now is. */
extern FlashMeta flash_meta_finish(FlashMetaEdit change);

/* Switch to the generation and the dimensions of `meta`, in one record. */
extern void flash_meta_install(Relation index, const FlashMeta *meta);

#endif
