/* CREATE INDEX. */
#ifndef FLASH_PG_BUILD_CREATE_H
#define FLASH_PG_BUILD_CREATE_H

#include "access/genam.h"
#include "access/relscan.h"
#include "nodes/execnodes.h"

#include "pg/build/build.h"

extern IndexBuildResult *flash_build(Relation heap, Relation index, IndexInfo *index_info);
extern void flash_build_empty(Relation index);

/*
 * One participant's whole part; `scan` is NULL without workers. Returns false, having written
 * nothing, if the table turns out to have too few rows to train on, or rows that are too crowded.
 */
extern bool flash_build_take_part(FlashBuild *build, Relation heap, IndexInfo *index_info,
								  ParallelTableScanDesc scan);

#endif
