/* The build's two looks at the table: a sample for its centre and size, and the full scan. */
#ifndef FLASH_PG_BUILD_TABLE_H
#define FLASH_PG_BUILD_TABLE_H

#include "access/tableam.h"
#include "nodes/execnodes.h"

#include "pg/build/build.h"
#include "pg/build/spool.h"

typedef struct FlashTableSample
{
	int dimensions; /* zero if neither the column's type nor any row tells */
	bool enough;    /* rows to train on; only then is the centre set */
	double rows;    /* about how many the table has */
	FlashPoint centre;
} FlashTableSample;

extern FlashTableSample flash_sample_table(Relation heap, Relation index, IndexInfo *index_info);

/*
 * Sketch this participant's share of the rows into `rows`, and put the unranked ones into
 * `unranked`. `scan` is NULL for a lone participant. Returns the number of heap tuples.
 */
extern double flash_sketch_table(FlashBuild *build, Relation heap, IndexInfo *index_info,
								 TableScanDesc scan, FlashSpool *rows, FlashSpool *unranked);

/* Move spooled FlashUnrankedRows into the index. */
extern void flash_store_unranked(Relation index, FlashSpool *unranked);

#endif
