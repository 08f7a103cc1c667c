/* A model's image in a chain of pages, and each backend's cache of the models it has read. */
#ifndef FLASH_PG_STORAGE_MODEL_PAGES_H
#define FLASH_PG_STORAGE_MODEL_PAGES_H

#include "core/coding/model.h"
#include "pg/storage/meta.h"

/* Called once, when the library is loaded. */
extern void flash_model_cache_init(void);

/* Store `model` for `generation`, and note there where it is. `current` is the one in use. */
extern void flash_model_write(Relation index, const FlashModel *model, FlashGeneration *generation,
							  uint32 current);

/*
 * Read the model of meta->current into new memory, and verify it. Returns NULL if its pages have
 * been given to a later generation since `meta` was read.
 */
extern FlashModelHeader *flash_model_read(Relation index, const FlashMeta *meta);

/* The same through the cache. The model lasts until the current memory context is reset. */
extern const FlashModel *flash_model_get(Relation index, const FlashMeta *meta);

#endif
