/* The repair's pass that replaces the edges to dead nodes, each page in one record, in order. */
#ifndef FLASH_PG_VACUUM_MEND_H
#define FLASH_PG_VACUUM_MEND_H

#include "core/graph/link.h"
#include "pg/vacuum/graph_copy.h"

/*
 * Leave no member of the graph's blocks with an edge to linker->gone, and bring the copy of their
 * lists up to date. The linker is on the copy's graph, and the copy has been flushed.
 */
extern void flash_mend_graph(FlashGraphCopy *copy, FlashLinker *linker, size_t memory);

#endif
