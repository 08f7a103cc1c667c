#include "postgres.h"

#include "common/hashfn.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/memutils.h"

#include "pg/executor/row_bag.h"

typedef struct Bucket
{
	uint32 hash;
	List *rows;
} Bucket;

void
flash_row_bag_init(FlashRowBag *bag, PlanState *node, AttrNumber key)
{
	*bag = (FlashRowBag){
		.context =
			AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw rows", ALLOCSET_DEFAULT_SIZES),
		.slot = ExecInitExtraTupleSlot(node->state, ExecGetResultType(node), &TTSOpsMinimalTuple),
		.key = key,
	};
}

void
flash_row_bag_empty(FlashRowBag *bag)
{
	ExecClearTuple(bag->slot);
	MemoryContextReset(bag->context);
	bag->rows = NIL;
	bag->buckets = NULL;
}

bool
flash_row_bag_add(FlashRowBag *bag, TupleTableSlot *row)
{
	MemoryContext caller = MemoryContextSwitchTo(bag->context);

	Assert(bag->buckets == NULL);
	bag->rows = lappend(bag->rows, ExecCopySlotMinimalTuple(row));
	MemoryContextSwitchTo(caller);
	return MemoryContextMemAllocated(bag->context, false) <= (Size) work_mem * 1024;
}

/* It leaves out the columns that might have to be fetched from TOAST. */
static uint32
hash_row(const FlashRowBag *bag, TupleTableSlot *row)
{
	uint32 hash = 0;

	slot_getallattrs(row);
	for (int i = 0; i < row->tts_nvalid; i++)
	{
		Form_pg_attribute column = TupleDescAttr(row->tts_tupleDescriptor, i);

		if (!row->tts_isnull[i] && (column->attlen > 0 || i + 1 == bag->key))
			hash = hash_combine(
				hash, datum_image_hash(row->tts_values[i], column->attbyval, column->attlen));
	}
	return hash;
}

static bool
is_same_value(Form_pg_attribute column, Datum a, Datum b)
{
	return datumIsEqual(a, b, column->attbyval, column->attlen) ||
		   datum_image_eq(a, b, column->attbyval, column->attlen);
}

static bool
is_same_row(TupleTableSlot *a, TupleTableSlot *b)
{
	slot_getallattrs(a);
	slot_getallattrs(b);
	for (int i = 0; i < a->tts_nvalid; i++)
		if (a->tts_isnull[i] != b->tts_isnull[i] ||
			(!a->tts_isnull[i] && !is_same_value(TupleDescAttr(a->tts_tupleDescriptor, i),
												 a->tts_values[i], b->tts_values[i])))
			return false;
	return true;
}

static void
make_buckets(FlashRowBag *bag)
{
	MemoryContext caller = MemoryContextSwitchTo(bag->context);
	HASHCTL layout = {.keysize = sizeof(uint32), .entrysize = sizeof(Bucket), .hcxt = bag->context};
	ListCell *cell;

	bag->buckets = hash_create("flash_hnsw rows", list_length(bag->rows), &layout,
							   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	foreach (cell, bag->rows)
	{
		uint32 hash = hash_row(bag, ExecStoreMinimalTuple(lfirst(cell), bag->slot, false));
		bool found;
		Bucket *bucket = hash_search(bag->buckets, &hash, HASH_ENTER, &found);

		bucket->rows = lappend(found ? bucket->rows : NIL, lfirst(cell));
	}
	MemoryContextSwitchTo(caller);
}

bool
flash_row_bag_take(FlashRowBag *bag, TupleTableSlot *row)
{
	uint32 hash;
	Bucket *bucket;
	ListCell *cell;

	if (bag->rows == NIL)
		return false;
	if (bag->buckets == NULL)
		make_buckets(bag);
	hash = hash_row(bag, row);
	bucket = hash_search(bag->buckets, &hash, HASH_FIND, NULL);
	foreach (cell, bucket != NULL ? bucket->rows : NIL)
	{
		CHECK_FOR_INTERRUPTS();
		if (is_same_row(ExecStoreMinimalTuple(lfirst(cell), bag->slot, false), row))
		{
			bucket->rows = list_delete_cell(bucket->rows, cell);
			return true;
		}
	}
	return false;
}
