/*
 * A scan's conditions on key columns, as a test of stored keys. It passes every row that satisfies
 * them, and a few that do not (see key.h), so the conditions must still be tested on the heap.
 * Unranked rows have no stored keys, and are tested only there.
 */
#ifndef FLASH_PG_SCAN_KEY_FILTER_H
#define FLASH_PG_SCAN_KEY_FILTER_H

#include "pg/scan/scan_key.h"

/* All the conditions on one column. */
typedef struct FlashKeyTest
{
	int field;  /* of the directory */
	int offset; /* among a row's keys */
	int width;
	FlashKeyRanges passing;

	/* A long list of single keys has a bitmap, or else a blocked Bloom filter. */
	uint64_t *bitmap; /* of `span` values from `least` on */
	uint64 least;
	uint64 span;
	uint64_t *bloom;
	int bloom_shift;
} FlashKeyTest;

/* It serves every generation of the index. */
typedef struct FlashKeyFilter
{
	FlashKeyTest tests[FLASH_MAX_KEYS];
	int count; /* zero if every row passes */
} FlashKeyFilter;

/*
 * Add a condition on a key column, as the executor makes one for an index scan, with its argument
 * evaluated. Allocates in the current memory context.
 */
extern void flash_key_filter_add(FlashKeyFilter *filter, Relation index,
								 const ScanKeyData *scan_key);

/* Test a row's keys, as from flash_node_keys(). */
extern bool flash_keys_pass(const FlashKeyFilter *filter, const uint8 *keys);

/* Test an array of one column's keys. `passes` must be all false before. */
extern void flash_test_keys(const FlashKeyTest *test, const uint8 *keys, int count, bool *passes);

#endif
