/*
 * An allow list: the nodes whose entries in the directory pass a key filter, and lie in a set of
 * TIDs.
 *
 * A leaf is tested whole when one of its ids is first asked about, and a bit is kept for each
 * entry. Ids are in locality order, so a walk needs few of the leaves.
 */
#ifndef FLASH_PG_SCAN_ALLOW_LIST_H
#define FLASH_PG_SCAN_ALLOW_LIST_H

#include "core/search/steering.h"
#include "core/search/tid_set.h"
#include "pg/scan/key_filter.h"
#include "pg/storage/directory.h"

typedef struct FlashFieldBits
{
	int field;
	const FlashKeyTest *test; /* NULL for the TIDs */
	uint32 per_leaf;
	uint64 **leaves; /* NULL where one has not been read */
} FlashFieldBits;

typedef struct FlashAllowList
{
	FlashNodeFilter filter; /* first, so that its method can find the rest */
	FlashDirectory directory;
	const FlashTidSet *tids;
	FlashTidSieve *sieve; /* of `tids`, once a leaf needs it */
	FlashFieldBits fields[FLASH_MAX_KEYS + 1];
	int field_count;
} FlashAllowList;

/* The most ids that flash_allow_list_next() gives at a time. */
#define FLASH_ALLOWED_RUN ((int) (FLASH_DIRECTORY_ROOM / sizeof(uint32)))

/*
 * In the current memory context. `tids` may be NULL. Returns NULL if there is nothing to test, or
 * the graph has no directory.
 */
extern FlashAllowList *flash_allow_list(FlashGraph *graph, const FlashKeyFilter *keys,
										const FlashTidSet *tids);

/*
 * Give the next allowed ids from `*position` on, which starts at zero. Returns their number, which
 * is zero only at the end. If the graph has been superseded by then, some may have been missed.
 */
extern int flash_allow_list_next(FlashAllowList *list, FlashNodeId *position, FlashNodeId *ids);

/* The number of allowed nodes, or some number above `most` if they are more. */
extern size_t flash_allow_list_count(FlashAllowList *list, size_t most);

#endif
