/*
 * New sketches for the rows of an index in use, from the table.
 *
 * A sketch is only as precise as a share of its distance from the centre. So what a wrong centre or
 * too few bits have lost cannot be had from the old sketches, however they are trained on.
 */
#ifndef FLASH_PG_RETRAIN_RESKETCH_H
#define FLASH_PG_RETRAIN_RESKETCH_H

#include "pg/catalog/column.h"
#include "pg/storage/graph.h"
#include "pg/table/rerank.h"

typedef struct FlashResketcher
{
	FlashGraph *old;
	FlashPoint centre; /* of the rows as they are now */
	bool reads_table;  /* false if the index's expression fails, and the old sketches must do */

	FlashColumn column;
	FlashSpace space;
	FlashPoint point;
	Relation heap;
	FlashReranker *reader;
	SnapshotData dirty;
	bool pushed_snapshot;
	MemoryContext row_context;
} FlashResketcher;

/* Open the table, and find the centre. The caller holds the maintenance lock, and no node. */
extern FlashResketcher *flash_resketcher_create(FlashGraph *old);
extern void flash_resketcher_destroy(FlashResketcher *resketcher);

/* Make the payload in `layout` of a row that has `old_payload` in the old generation. */
extern void flash_resketch(FlashResketcher *resketcher, const FlashPayload *old_payload,
						   const FlashLayout *layout, FlashPayload *payload);

#endif
