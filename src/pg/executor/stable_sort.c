#include "postgres.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"

#include "pg/executor/stable_sort.h"

static const Sort *
with_place_as_key(const Sort *keys, AttrNumber place)
{
	Sort *longer = (Sort *) copyObject(keys);
	int last = longer->numCols++;

	longer->sortColIdx = repalloc(longer->sortColIdx, sizeof(AttrNumber) * longer->numCols);
	longer->sortOperators = repalloc(longer->sortOperators, sizeof(Oid) * longer->numCols);
	longer->collations = repalloc(longer->collations, sizeof(Oid) * longer->numCols);
	longer->nullsFirst = repalloc(longer->nullsFirst, sizeof(bool) * longer->numCols);
	longer->sortColIdx[last] = place;
	longer->sortOperators[last] = Int8LessOperator;
	longer->collations[last] = InvalidOid;
	longer->nullsFirst[last] = false;
	return longer;
}

void
flash_stable_sort_init(FlashStableSort *sort, PlanState *node, const Sort *keys)
{
	List *columns = node->plan->targetlist;
	TargetEntry *place = makeTargetEntry((Expr *) makeNullConst(INT8OID, -1, InvalidOid),
										 (AttrNumber) (list_length(columns) + 1), NULL, false);
	TupleDesc numbered = ExecTypeFromTL(lappend(list_copy(columns), place));

	*sort = (FlashStableSort){
		.keys = with_place_as_key(keys, place->resno),
		.incoming = ExecInitExtraTupleSlot(node->state, numbered, &TTSOpsVirtual),
		.outgoing = ExecInitExtraTupleSlot(node->state, numbered, &TTSOpsMinimalTuple),
	};
}

Tuplesortstate *
flash_stable_sort_begin(const FlashStableSort *sort, int options)
{
	const Sort *keys = sort->keys;

	return tuplesort_begin_heap(sort->incoming->tts_tupleDescriptor, keys->numCols,
								keys->sortColIdx, keys->sortOperators, keys->collations,
								keys->nullsFirst, work_mem, NULL, options);
}

TupleTableSlot *
flash_number_row(FlashStableSort *sort, TupleTableSlot *row)
{
	row = flash_store_columns(sort->incoming, row);
	row->tts_values[row->tts_nvalid - 1] = Int64GetDatum(sort->rows++);
	row->tts_isnull[row->tts_nvalid - 1] = false;
	return row;
}

TupleTableSlot *
flash_store_columns(TupleTableSlot *to, TupleTableSlot *from)
{
	int columns = Min(to->tts_tupleDescriptor->natts, from->tts_tupleDescriptor->natts);

	ExecClearTuple(to);
	slot_getsomeattrs(from, columns);
	memcpy(to->tts_values, from->tts_values, sizeof(Datum) * columns);
	memcpy(to->tts_isnull, from->tts_isnull, sizeof(bool) * columns);
	return ExecStoreVirtualTuple(to);
}
