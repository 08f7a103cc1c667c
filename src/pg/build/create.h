/* CREATE INDEX. */
#ifndef FLASH_PG_BUILD_CREATE_H
#define FLASH_PG_BUILD_CREATE_H

#include "access/genam.h"
#include "nodes/execnodes.h"
#include "storage/dsm.h"
#include "storage/shm_toc.h"

extern IndexBuildResult *flash_build(Relation heap, Relation index, IndexInfo *index_info);
extern void flash_build_empty(Relation index);

extern PGDLLEXPORT void flash_build_worker_main(dsm_segment *segment, shm_toc *toc);

#endif
