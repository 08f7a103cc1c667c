#include "postgres.h"

#include "access/amapi.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/dependency.h"
#include "catalog/index.h"
#include "catalog/pg_am.h"
#include "commands/extension.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "pg/scan/index_scan.h"
#include "pg/sql/subject.h"

typedef struct TableScan
{
	FlashSubject *subject;
	IndexBuildCallback callback;
	void *state;
} TableScan;

bool
flash_is_own_index(Relation index)
{
	return index->rd_indam->amgettuple == flash_get_tuple;
}

bool
flash_is_pgvector_index(Relation index)
{
	Oid extension = getExtensionOfObject(AccessMethodRelationId, index->rd_rel->relam);

	return OidIsValid(extension) && extension == get_extension_oid("vector", true);
}

static void
check_index(Relation index, bool admits_pgvector)
{
	const char *name = RelationGetRelationName(index);

	if (index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is a partitioned index", name),
				errhint("Pass the index of each partition; pg_partition_tree() lists them."));
	if (!flash_is_own_index(index) && !(admits_pgvector && flash_is_pgvector_index(index)))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not a flash_hnsw index", name),
				admits_pgvector ? errdetail("Nor is it one of pgvector's.") : 0);
	if (RELATION_IS_OTHER_TEMP(index))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot access temporary indexes of other sessions"));
	if (!index->rd_index->indisvalid)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("index \"%s\" is not valid", name),
				errhint("Wait for its build to finish, or REINDEX it."));
	if (!RelationIsPermanent(index) && RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot access unlogged index \"%s\" during recovery", name));
}

/* An expression or a predicate may read any column. */
static bool
may_read_columns(Relation index)
{
	if (!heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL))
		return false;
	for (int i = 0; i < IndexRelationGetNumberOfAttributes(index); i++)
	{
		AttrNumber column = index->rd_index->indkey.values[i];

		if (column == 0 || pg_attribute_aclcheck(index->rd_index->indrelid, column, GetUserId(),
												 ACL_SELECT) != ACLCHECK_OK)
			return false;
	}
	return true;
}

static bool
may_select(Relation index)
{
	return pg_class_aclcheck(index->rd_index->indrelid, GetUserId(), ACL_SELECT) == ACLCHECK_OK ||
		   may_read_columns(index);
}

bool
flash_may_read_rows(Relation index)
{
	return may_select(index) &&
		   check_enable_rls(index->rd_index->indrelid, InvalidOid, true) != RLS_ENABLED;
}

static void
check_may_read_rows(Relation heap, Relation index)
{
	if (!may_select(index))
		aclcheck_error(ACLCHECK_NO_PRIV, get_relkind_objtype(heap->rd_rel->relkind),
					   RelationGetRelationName(heap));
	if (!flash_may_read_rows(index))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("row-level security of table \"%s\" hides rows of index \"%s\"",
					   RelationGetRelationName(heap), RelationGetRelationName(index)),
				errhint("Use a role that the table's policies do not apply to."));
}

/* An index built over broken HOT chains is of no use to an older snapshot. */
static void
check_snapshot(const FlashSubject *subject)
{
	Relation index = subject->index;

	if (IsolationUsesXactSnapshot() && index->rd_index->indcheckxmin &&
		!TransactionIdPrecedes(HeapTupleHeaderGetXmin(index->rd_indextuple->t_data),
							   subject->snapshot->xmin))
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("index \"%s\" is newer than this transaction's snapshot",
					   RelationGetRelationName(index)));
}

/* The table is locked before the index, as everywhere else, to avoid deadlock. */
static FlashSubject
open_subject(Oid index, bool reveals_rows, bool admits_pgvector)
{
	FlashSubject subject = {0};
	Oid table = IndexGetRelation(index, true);

	if (OidIsValid(table))
		subject.heap = table_open(table, AccessShareLock);
	subject.index = index_open(index, AccessShareLock);
	if (subject.heap == NULL || table != subject.index->rd_index->indrelid)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("could not open the table of index \"%s\"",
					   RelationGetRelationName(subject.index)));
	check_index(subject.index, admits_pgvector);
	if (reveals_rows)
		check_may_read_rows(subject.heap, subject.index);
	subject.snapshot = RegisterSnapshot(GetTransactionSnapshot());
	check_snapshot(&subject);
	subject.owner = flash_owner_of(subject.heap, subject.index, false);
	return subject;
}

FlashSubject
flash_subject_open(Oid index, bool reveals_rows)
{
	return open_subject(index, reveals_rows, false);
}

FlashSubject
flash_subject_open_any(Oid index)
{
	return open_subject(index, true, true);
}

void
flash_subject_close(FlashSubject *subject)
{
	UnregisterSnapshot(subject->snapshot);
	index_close(subject->index, AccessShareLock);
	table_close(subject->heap, AccessShareLock);
}

/*
 * Posing as a concurrent build is what makes the scan go by the snapshot. It ends the scan too. It
 * joins no other scan of the table, so that the rows always come in the same order.
 */
static void
scan_table(void *argument)
{
	const TableScan *scan = argument;
	const FlashSubject *subject = scan->subject;
	IndexInfo *index_info = flash_index_info(subject->index);

	index_info->ii_Concurrent = true;
	table_index_build_scan(
		subject->heap, subject->index, index_info, true, false, scan->callback, scan->state,
		table_beginscan_strat(subject->heap, subject->snapshot, 0, NULL, true, false));
}

void
flash_subject_scan(FlashSubject *subject, IndexBuildCallback callback, void *state)
{
	flash_run_as_owner(&subject->owner, scan_table, &(TableScan){subject, callback, state});
}

Datum
flash_result_row(FunctionCallInfo fcinfo, Datum *values, bool *is_null, int count)
{
	TupleDesc descriptor;

	if (get_call_result_type(fcinfo, NULL, &descriptor) != TYPEFUNC_COMPOSITE ||
		descriptor->natts > count)
		elog(ERROR, "the function's declaration does not match the flash_am library");
	return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(descriptor), values, is_null));
}
