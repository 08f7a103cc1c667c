/* Opening an index for one of the SQL functions that look inside it. */
#ifndef FLASH_PG_SQL_SUBJECT_H
#define FLASH_PG_SQL_SUBJECT_H

#include "access/tableam.h"
#include "fmgr.h"

#include "pg/table/owner.h"

/* Of the distance operator, in our classes and in pgvector's. */
#define FLASH_ORDER_STRATEGY 1

typedef struct FlashSubject
{
	Relation heap;
	Relation index;
	Snapshot snapshot;
	FlashOwner owner;
} FlashSubject;

/*
 * Lock the table and the index as a query would. If `reveals_rows`, the caller must be able to read
 * every row: that takes SELECT on the table or the indexed column, and no row security in force.
 */
extern FlashSubject flash_subject_open(Oid index, bool reveals_rows);

/* The same, for a function that reveals rows and reads no page itself, so takes pgvector's too. */
extern FlashSubject flash_subject_open_any(Oid index);

extern void flash_subject_close(FlashSubject *subject);

/* Whose access method has it? The first must not be asked of a partitioned index. */
extern bool flash_is_own_index(Relation index);
extern bool flash_is_pgvector_index(Relation index);

/* Would `reveals_rows` be granted? */
extern bool flash_may_read_rows(Relation index);

/* Call back, as the owner, for each row that the snapshot sees and the index should hold. */
extern void flash_subject_scan(FlashSubject *subject, IndexBuildCallback callback, void *state);

/* Return a row of the calling function's result type. */
extern Datum flash_result_row(FunctionCallInfo fcinfo, Datum *values, bool *is_null, int count);

#endif
