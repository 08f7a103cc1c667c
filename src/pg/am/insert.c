#include "postgres.h"

#include "utils/memutils.h"

#include "pg/am/insert.h"
#include "pg/insert/inserter.h"
#include "pg/retrain/schedule.h"

bool
flash_insert(Relation index, Datum *values, bool *is_null, ItemPointer tid, Relation heap,
			 IndexUniqueCheck check_unique, bool index_unchanged, IndexInfo *index_info)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw insert", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	FlashGeneration counts;

	if (flash_insert_row(index, values, is_null, tid, &counts))
		flash_train_after_insert(index, &counts);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return false;
}
