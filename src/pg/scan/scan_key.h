/* The keys that may satisfy a condition on one key column, as a set of ranges. */
#ifndef FLASH_PG_SCAN_SCAN_KEY_H
#define FLASH_PG_SCAN_SCAN_KEY_H

#include "access/skey.h"

#include "pg/catalog/key.h"

/*
 * Of the scan key, which must be on a key column, this reads sk_attno and sk_flags, and unless it
 * tests for NULL, sk_strategy (B-tree's), sk_subtype and sk_argument. It allocates in
 * the current memory context.
 */
extern FlashKeyRanges flash_key_ranges(Relation index, const ScanKeyData *scan_key);

#endif
