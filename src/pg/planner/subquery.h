/*
 * A subquery in FROM, whose parent has the ORDER BY and the LIMIT. `rel` is the parent's relation
 * for the subquery, and `root` is the subquery's.
 */
#ifndef FLASH_PG_PLANNER_SUBQUERY_H
#define FLASH_PG_PLANNER_SUBQUERY_H

#include "pg/planner/sort_key.h"

/* The relation that a query is just being planned for, or NULL if it is no such subquery. */
extern const RelOptInfo *flash_place_in_parent(const PlannerInfo *root);

/* Restate the parent's expression in terms of the subquery. Returns false if it needs more. */
extern bool flash_restate_in_subquery(const PlannerInfo *root, const RelOptInfo *rel, Expr **expr);

/* The first key of the order in which the parent takes its first few rows, restated so. */
extern bool flash_parents_order(const PlannerInfo *root, const RelOptInfo *rel, FlashSortKey *key);

/* A scan of one of the subquery's paths, which is in that order. */
extern Path *flash_scan_in_parents_order(PlannerInfo *root, RelOptInfo *rel, Path *path);

#endif
