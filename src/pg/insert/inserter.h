/*
 * Adding rows one at a time, by the insertion of HNSW (Malkov and Yashunin, 2018). INSERT, the
 * build of a small table and the last steps of training all do it through this.
 */
#ifndef FLASH_PG_INSERT_INSERTER_H
#define FLASH_PG_INSERT_INSERTER_H

#include "pg/insert/drift.h"
#include "pg/insert/spec.h"
#include "pg/storage/graph.h"

/* How far an insert goes. Each does the work of the one before it. */
typedef enum FlashEffort
{
	FLASH_STORE, /* write an unlinked node, for a batch to link */
	FLASH_SHARE, /* search first, and if there is an equal node, add the row to that */
	FLASH_LINK,
} FlashEffort;

/* What adding rows to one generation takes. */
typedef struct FlashInserter
{
	FlashGraph *graph;
	FlashLinkRule rule;
	FlashEncoder encoder;
	FlashLinker linker; /* made by the first search */
	FlashNode *node;
	uint8 *code;
} FlashInserter;

extern void flash_inserter_init(FlashInserter *inserter, FlashGraph *graph,
								const FlashOptions *options);

/* Add a row, given in the graph's format. */
extern FlashAddition flash_add_row(FlashInserter *inserter, const FlashPayload *payload,
								   FlashEffort effort);

/* Give the index these dimensions unless it has some. Returns those that it then has. */
extern int flash_settle_dimensions(Relation index, int dimensions);

typedef struct FlashInsertion
{
	FlashAddition addition;
	FlashGeneration generation; /* that took the row; its number is zero if none did */
	bool is_counted;            /* in the metapage, and so in that copy */
} FlashInsertion;

/* Index one row, without ever training. */
extern FlashInsertion flash_insert_row(Relation index, const Datum *values, const bool *is_null,
									   ItemPointer tid, FlashEffort effort);

#endif
