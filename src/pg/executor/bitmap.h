/* Running the bitmap index scans below a FlashScan. */
#ifndef FLASH_PG_EXECUTOR_BITMAP_H
#define FLASH_PG_EXECUTOR_BITMAP_H

#include "nodes/execnodes.h"

#include "core/search/tid_set.h"

/*
 * The rows of `table` that a bitmap node gives, and perhaps others, in the current context. A btree
 * is given up, for NULL, once it has given more than `most_rows`.
 */
extern FlashTidSet *flash_run_bitmap(PlanState *node, Relation table, double most_rows);
extern bool flash_bitmap_is_btree(const PlanState *node);

#endif
