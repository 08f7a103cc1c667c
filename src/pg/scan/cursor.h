/*
 * One query's way through an index: the core's stream of reranked rows, followed by the unranked
 * ones. Both the access method's scan and the custom scan are made of this.
 *
 * A cursor holds no lock and no pin between calls. That is safe under an MVCC snapshot: if a row's
 * TID or slot is reused meanwhile, the new occupant is too new to be seen.
 */
#ifndef FLASH_PG_SCAN_CURSOR_H
#define FLASH_PG_SCAN_CURSOR_H

#include "core/search/stream.h"
#include "pg/catalog/column.h"
#include "pg/scan/allow_list.h"
#include "pg/scan/spill.h"
#include "pg/storage/graph.h"
#include "pg/table/rerank.h"

typedef enum FlashCursorStage
{
	FLASH_CURSOR_IDLE,
	FLASH_CURSOR_RANKED,
	FLASH_CURSOR_UNRANKED,
} FlashCursorStage;

typedef struct FlashUnrankedCursor
{
	bool wanted[FLASH_UNRANKED_NULL + 1]; /* the cursor's owner may rule kinds out */
	int kind;                             /* being returned */
	BlockNumber next_block;
	uint32 next_row;
	FlashUnrankedPage *list;
} FlashUnrankedCursor;

typedef struct FlashCursor
{
	FlashStream stream; /* first, so that its callbacks can find the rest */
	Relation index;
	FlashColumn column;
	MemoryContext context;       /* of one query */
	MemoryContext graph_context; /* NULL until a second query, from which on the graph stays open */
	uint64 queries;
	FlashSpillFile spill;
	FlashReranker *reranker; /* the owner's, which it sets before the start */

	FlashCursorStage stage;
	Datum query;              /* detoasted */
	FlashValues query_values; /* no dimensions for a NULL */
	bool has_distances;       /* false for a NULL, and for a zero vector under cosine */
	bool only_nulls;          /* no row with a vector is wanted */
	bool has_pruned;
	FlashKeyFilter keys;
	const FlashTidSet *tids;    /* or NULL */
	FlashAllowList *allow_list; /* by those two; NULL if they rule out no node */
	FlashGraph graph;
	FlashSpace space;
	FlashPoint point;
	FlashSearch search;
	FlashUnrankedCursor unranked;
} FlashCursor;

extern void flash_cursor_open(FlashCursor *cursor, Relation index);
extern void flash_cursor_close(FlashCursor *cursor);

/*
 * Have the cursor leave out most rows that fail conditions on the index's columns, or are not in a
 * set. The caller must still test the rows that it gets. Restrictions last until a reset, and all
 * but those on the vector may be added at any time.
 */
extern void flash_cursor_restrict(FlashCursor *cursor, const ScanKeyData *keys, int count);
extern void flash_cursor_restrict_tids(FlashCursor *cursor, const FlashTidSet *tids);

/* Start an idle cursor on a query. The `renew` of `source` must be flash_cursor_renew. */
extern void flash_cursor_start(FlashCursor *cursor, const FlashStreamSource *source,
							   NullableDatum query);
extern bool flash_cursor_renew(FlashStream *stream);

/* Steer the walk by the allow list. It begins anew, so no row may have gone out. */
extern void flash_cursor_steer(FlashCursor *cursor);

/* Finish the search by visiting just the allowed nodes. */
extern void flash_cursor_visit_allowed(FlashCursor *cursor);

static inline bool
flash_cursor_is_steered(const FlashCursor *cursor)
{
	return cursor->search.steering != NULL &&
		   cursor->search.steering->filter == &cursor->allow_list->filter;
}

/* Make the cursor idle, and free what its query took. */
extern void flash_cursor_reset(FlashCursor *cursor);

/* Unranked rows, and those of an unordered stream, have not been through the source's `rerank`. */
extern bool flash_cursor_next(FlashCursor *cursor, ItemPointer tid);

/* May the index have rows of this kind? */
extern bool flash_cursor_may_have(const FlashCursor *cursor, FlashUnrankedKind kind);

#endif
