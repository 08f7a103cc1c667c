/* A row's true distance: its indexed value, from the heap, under the operator's own function. */
#ifndef FLASH_PG_TABLE_RERANK_H
#define FLASH_PG_TABLE_RERANK_H

#include "access/tableam.h"
#include "fmgr.h"

#include "core/search/min_heap.h"
#include "pg/storage/read_ahead.h"
#include "pg/table/expression.h"

typedef struct FlashReranker
{
	Relation index;
	BlockNumber heap_blocks; /* when last looked */
	Snapshot snapshot;
	IndexFetchTableData *fetch;
	TupleTableSlot *slot;
	FmgrInfo *distance;
	Oid collation;
	MemoryContext row_context;
	FlashMisses misses;
	int rows_ahead; /* candidates whose pages have been asked for */

	/* Rows whose fetch has shown them to be pruned, for the owner to take. */
	ItemPointerData *pruned;
	int pruned_count;

	AttrNumber column; /* zero for an expression */
	FlashExpression *expression;
} FlashReranker;

extern FlashReranker *flash_reranker_create(Relation heap, Relation index, Snapshot snapshot);
extern void flash_reranker_destroy(FlashReranker *reranker);

/* Raise an index-corrupted error if `tid` lies past the end of the table. */
extern void flash_check_tid(FlashReranker *reranker, ItemPointerData tid);

/* Call this before fetching a candidate. On a cold cache it asks for the pages of those that
 * follow. */
extern void flash_read_candidates_ahead(FlashReranker *reranker, FlashMinHeap *candidates);

/* Fetch the version of a row that the snapshot sees. Returns false if there is none. */
extern bool flash_fetch_row(FlashReranker *reranker, ItemPointerData tid);

/*
 * Has the table already given up the row, and kept only its line pointer for VACUUM? Then no
 * snapshot can see it, not even on a standby that has replayed so far.
 */
extern bool flash_row_is_pruned(FlashReranker *reranker, ItemPointerData tid);

/* The indexed value of the row last fetched, which may be toasted. */
extern Datum flash_fetched_value(FlashReranker *reranker, bool *is_null);

/* Fetch a row, and find its distance from `query`, a detoasted value. That of a NULL is NaN. */
extern bool flash_rerank(FlashReranker *reranker, ItemPointerData tid, Datum query,
						 double *distance);

/* The distance of the row that is in the slot. Returns false, with a NaN, if its value is NULL. */
extern bool flash_fetched_distance(FlashReranker *reranker, Datum query, double *distance);

extern void flash_reranker_unpin(FlashReranker *reranker);

#endif
