/*
 * Key columns: those that follow the vector in an index. Each value is stored as an unsigned key of
 * a fixed width. Equal values have equal keys, and keys keep the order of all types but text and
 * enums. Different values may have one key, so a row whose keys pass a test is tested again on the
 * heap. Zero stands for NULL alone. docs/internals/format.md gives each type's keys.
 */
#ifndef FLASH_PG_CATALOG_KEY_H
#define FLASH_PG_CATALOG_KEY_H

#include "utils/rel.h"

#include "core/search/key_ranges.h"

/* The metapage has room for this many. */
#define FLASH_MAX_KEYS 8
#define FLASH_MAX_KEY_WIDTH 16

typedef struct FlashKeyColumn
{
	Oid type; /* that of its operator class; ANYELEMENTOID for an enum */
	Oid collation;
	int width;
} FlashKeyColumn;

static inline int
flash_key_count(Relation index)
{
	return IndexRelationGetNumberOfKeyAttributes(index) - 1;
}

/* The bytes in a key for an operator class of this type, or zero if there can be no such class. */
extern int flash_key_width(Oid type);

/* Keys are numbered from zero, which is the index's second column. */
extern FlashKeyColumn flash_key_column(Relation index, int key);

/* Raise an error unless the index's columns are a vector, and then keys. */
extern void flash_check_columns(Relation index);

/* Fill in what FlashMeta.key_widths should be. */
extern void flash_key_widths(Relation index, uint8 *widths);

/* The number that a boolean, integer, date or timestamp is stored as. */
extern int64 flash_key_number(Oid type, Datum value);

/* The key of such a number. One beyond the width's range gets the nearest key. */
extern FlashKey flash_key_from_number(int width, int64 number);

/* The key of a value that is not NULL. May allocate, in the current memory context. */
extern FlashKey flash_key_from_value(FlashKeyColumn column, Datum value);

/* Store a row's keys, from the values of all the index's columns. May allocate likewise. */
extern void flash_form_keys(Relation index, const Datum *values, const bool *is_null, uint8 *keys);

static inline FlashKey
flash_key_load(const uint8 *stored, int width)
{
	FlashKey key = {0};
	uint32 narrow;

	if (width == sizeof(narrow))
	{
		memcpy(&narrow, stored, sizeof(narrow));
		key.low = narrow;
	}
	else if (width == sizeof(key.low))
		memcpy(&key.low, stored, sizeof(key.low));
	else
		memcpy(&key, stored, sizeof(key));
	return key;
}

#endif
