/*
 * Adding rows one at a time, by the insertion of HNSW (Malkov and Yashunin, 2018). INSERT, the
 * build of a small table and the last steps of training all do it through this.
 */
#ifndef FLASH_PG_INSERT_INSERTER_H
#define FLASH_PG_INSERT_INSERTER_H

#include "pg/insert/drift.h"
#include "pg/insert/spec.h"
#include "pg/storage/graph.h"

/* What adding rows to one generation takes. */
typedef struct FlashInserter
{
	FlashGraph *graph;
	FlashEncoder encoder;
	FlashLinker linker;
	FlashNode *node;
	uint8 *code;
} FlashInserter;

extern void flash_inserter_init(FlashInserter *inserter, FlashGraph *graph,
								const FlashOptions *options);

/* Store and link a row, given in the graph's format. */
extern FlashAddition flash_add_row(FlashInserter *inserter, const FlashPayload *payload);

/* Give the index these dimensions unless it has some. Returns those that it then has. */
extern int flash_settle_dimensions(Relation index, int dimensions);

/*
 * Index one row, without ever training. Returns true if the row was counted in the metapage, whose
 * generation is then copied to `counts`.
 */
extern bool flash_insert_row(Relation index, const Datum *values, const bool *is_null,
							 ItemPointer tid, FlashGeneration *counts);

#endif
