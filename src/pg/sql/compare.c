/* flash_hnsw_compare(): the recall and speed of each vector index of a table, side by side. */
#include "postgres.h"

#include "access/genam.h"
#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "funcapi.h"
#include "storage/bufmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "pg/sql/recall.h"
#include "pg/sql/subject.h"

static void
add_row(FunctionCallInfo fcinfo, Relation index)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	FlashRecall measured = flash_recall_on_sample(RelationGetRelid(index), PG_GETARG_INT32(1),
												  PG_GETARG_INT32(2), true);
	Datum values[] = {
		ObjectIdGetDatum(RelationGetRelid(index)),
		CStringGetTextDatum(get_am_name(index->rd_rel->relam)),
		Int64GetDatum((int64) RelationGetNumberOfBlocks(index) * BLCKSZ),
		Float8GetDatum(measured.recall),
		Float8GetDatum(measured.milliseconds),
	};
	bool is_null[] = {false, false, false, !measured.is_known, !measured.is_known};

	tuplestore_putvalues(result->setResult, result->setDesc, values, is_null);
}

/* DROP INDEX CONCURRENTLY waits for the caller's lock on the table, so the list stays good. */
static void
add_rows(FunctionCallInfo fcinfo, Relation table)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw compare", ALLOCSET_DEFAULT_SIZES);
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
	{
		MemoryContext caller = MemoryContextSwitchTo(context);
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);

		if (index->rd_rel->relkind == RELKIND_INDEX && index->rd_index->indisvalid &&
			(flash_is_own_index(index) || flash_is_pgvector_index(index)))
			add_row(fcinfo, index);
		index_close(index, AccessShareLock);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
	}
	MemoryContextDelete(context);
}

PG_FUNCTION_INFO_V1(flash_hnsw_compare);
Datum
flash_hnsw_compare(PG_FUNCTION_ARGS)
{
	Oid root = PG_GETARG_OID(0);
	char kind = get_rel_relkind(root);
	ListCell *cell;

	if (kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE && kind != RELKIND_MATVIEW)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not a table",
					   DatumGetCString(DirectFunctionCall1(regclassout, PG_GETARG_DATUM(0)))),
				errhint("Pass the table whose indexes are to be compared."));
	flash_check_recall_arguments(PG_GETARG_INT32(1), PG_GETARG_INT32(2));
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, find_all_inheritors(root, NoLock, NULL))
	{
		Relation table = try_table_open(lfirst_oid(cell), AccessShareLock);

		if (table == NULL)
			continue;
		add_rows(fcinfo, table);
		table_close(table, AccessShareLock);
	}
	return (Datum) 0;
}
