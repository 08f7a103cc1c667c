/*
 * What one transaction has inserted into an index. Its first rows are linked at once. Later ones
 * are only stored, and are linked in batches before anyone can see them: before the transaction
 * commits, or reads the index itself.
 */
#ifndef FLASH_PG_INSERT_LOAD_H
#define FLASH_PG_INSERT_LOAD_H

#include "nodes/pg_list.h"

#include "pg/insert/inserter.h"

typedef struct FlashLoad
{
	Oid index;
	Oid file;                 /* an index may get another, and get this one back by a rollback */
	SubTransactionId creator; /* its lock on the index lasts as long as this does */
	uint64 rows;
	uint64 node_rows; /* those that took a node */
	int credit;       /* so many more rows are linked at once */

	uint32 generation;
	FlashNodeId *unlinked;
	size_t count;
	size_t capacity;
	size_t begun; /* the first so many belong to a batch that an error has ended */
} FlashLoad;

/* Of FlashLoad, for the current transaction. */
extern List *flash_loads;

/* While this is set, each row is linked at once, as nothing would link it in time. */
extern bool flash_loads_are_closed;

/* Index a row as part of the transaction's load, which is returned. */
extern FlashLoad *flash_load_row(Relation index, const Datum *values, const bool *is_null,
								 ItemPointer tid, bool links_at_once, FlashInsertion *insertion);

/* Link what the transaction has stored in the index. The caller holds none of its locks. */
extern void flash_link_load(Relation index);

/* Drop the loads that were begun in this subtransaction or in a later one. */
extern void flash_forget_loads(SubTransactionId first);

#endif
