/*
 * Joins that give a scan its query vector: a nested loop with the scan on its inner side.
 *
 * If the outer side is one row, the join's rows are in the scan's order. If the join is on a
 * threshold, each outer row costs a search in place of the whole table.
 */
#ifndef FLASH_PG_PLANNER_LOOP_PATH_H
#define FLASH_PG_PLANNER_LOOP_PATH_H

#include "nodes/pathnodes.h"

extern void flash_install_loop_hook(void);

/* Is this a loop that has the order of its inner side? */
extern bool flash_is_ordered_loop(const Path *path);

/* Have the planner try to join the tables that a score reads, though no condition links them. */
extern void flash_invite_loop(PlannerInfo *root, Expr *score);

#endif
