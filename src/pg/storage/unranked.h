/*
 * Rows without a place in the graph: NULLs, and zero vectors under cosine. They are plain lists of
 * TIDs, which outlive generations. Scans need them only after every other row, and sweep for them.
 */
#ifndef FLASH_PG_STORAGE_UNRANKED_H
#define FLASH_PG_STORAGE_UNRANKED_H

#include "pg/storage/meta.h"

static inline FlashUnrankedContent
flash_content_of(const FlashUnrankedRow *row)
{
	return row->kind == FLASH_UNRANKED_NULL ? FLASH_UNRANKED_ONLY_NULLS : FLASH_UNRANKED_ANY;
}

static inline FlashUnrankedContent
flash_wider_content(FlashUnrankedContent a, FlashUnrankedContent b)
{
	return a == FLASH_UNRANKED_ANY || b == FLASH_UNRANKED_NONE ? a : b;
}

extern void flash_unranked_add(Relation index, const FlashUnrankedRow *rows, int count);

/* The validated list in a locked page, or NULL if the page is of another kind. */
extern FlashUnrankedPage *flash_unranked_list(Relation index, Buffer buffer);

/* Copy the list in `block`; it is empty if the page is of another kind. */
extern void flash_unranked_read(Relation index, BlockNumber block, FlashUnrankedPage *copy);

#endif
