/*
 * A multiset of rows, within work_mem. Rows are the same if their columns have the same bytes, once
 * detoasted, so no type needs an equality operator.
 */
#ifndef FLASH_PG_EXECUTOR_ROW_BAG_H
#define FLASH_PG_EXECUTOR_ROW_BAG_H

#include "nodes/execnodes.h"

typedef struct FlashRowBag
{
	MemoryContext context;
	TupleTableSlot *slot;
	AttrNumber key; /* a column that tells most rows apart, and is never in TOAST */
	List *rows;     /* of MinimalTuple */
	HTAB *buckets;  /* made of those when the first is taken */
} FlashRowBag;

/* For the rows that `node` returns. */
extern void flash_row_bag_init(FlashRowBag *bag, PlanState *node, AttrNumber key);
extern void flash_row_bag_empty(FlashRowBag *bag);

/* Returns false if the bag is full. No row may be added once one has been asked for. */
extern bool flash_row_bag_add(FlashRowBag *bag, TupleTableSlot *row);

/* Remove one copy of the row. Returns false if there is none. */
extern bool flash_row_bag_take(FlashRowBag *bag, TupleTableSlot *row);

#endif
