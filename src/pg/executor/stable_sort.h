/*
 * Sorting a node's rows so that those with equal keys keep their order. The same input then always
 * gives the same pages, however many of its rows are sorted at a time.
 */
#ifndef FLASH_PG_EXECUTOR_STABLE_SORT_H
#define FLASH_PG_EXECUTOR_STABLE_SORT_H

#include "nodes/execnodes.h"
#include "utils/tuplesort.h"

/* The rows in its sorts and slots have one more column than the node's: their place in the input.
 */
typedef struct FlashStableSort
{
	const Sort *keys;
	TupleTableSlot *incoming;
	TupleTableSlot *outgoing; /* for tuplesort_gettupleslot() */
	int64 rows;
} FlashStableSort;

extern void flash_stable_sort_init(FlashStableSort *sort, PlanState *node, const Sort *keys);
extern Tuplesortstate *flash_stable_sort_begin(const FlashStableSort *sort, int options);

/* Give the input's next row its place. The result lasts as long as `row`. */
extern TupleTableSlot *flash_number_row(FlashStableSort *sort, TupleTableSlot *row);

/* Fill a virtual slot with the columns that it has in common with another, and return it. */
extern TupleTableSlot *flash_store_columns(TupleTableSlot *to, TupleTableSlot *from);

#endif
