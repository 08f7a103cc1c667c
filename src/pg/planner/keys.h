/*
 * The conditions of a FlashScan that the index's key columns can answer. The planner's own matching
 * would not do: before version 17 it keeps arrays out of an ordered scan, and it knows nothing of a
 * join's keys. A matched condition stays among the filters, since keys are not exact.
 */
#ifndef FLASH_PG_PLANNER_KEYS_H
#define FLASH_PG_PLANNER_KEYS_H

#include "nodes/pathnodes.h"

#include "pg/executor/scan_plan.h"

/* Add those of some RestrictInfos that the keys answer, and return these RestrictInfos. */
extern List *flash_match_keys(IndexOptInfo *index, List *infos, FlashKeyConditions *conditions);

/* The column that answers a join's `key = ANY (array)`; zero if none does, or for NULL. */
extern int flash_match_join_key(IndexOptInfo *index, RestrictInfo *join);

#endif
