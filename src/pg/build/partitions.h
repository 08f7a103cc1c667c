/*
 * The builder that does not search. Leaves offer edges (see leaves.h), which are sorted by ranges
 * of their owners' slots. Each range's offers are then pooled, the selection rule runs over each
 * pool, and the finished nodes go to the writer in order. Memory bounds only the size of a range.
 */
#ifndef FLASH_PG_BUILD_PARTITIONS_H
#define FLASH_PG_BUILD_PARTITIONS_H

#include "pg/build/ordering.h"
#include "pg/build/writer.h"

/* Link the nodes and write them. Everyone calls this. */
extern void flash_build_by_partitions(FlashBuild *build, const FlashOrderedNodes *ordered,
									  FlashWriter *writer);

#endif
