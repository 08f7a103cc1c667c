/* Orders that the planner has not been asked for, and the pathkeys that stand for them. */
#ifndef FLASH_PG_PLANNER_SORT_KEY_H
#define FLASH_PG_PLANNER_SORT_KEY_H

#include "nodes/pathnodes.h"

/* An expression in the default order of its type, or the reverse. */
typedef struct FlashSortKey
{
	Expr *expr;
	bool descends;
	bool nulls_first;
} FlashSortKey;

/* Each returns false if there is no such key. That of min() or max() puts their result first. */
extern bool flash_key_of_clause(const SortGroupClause *clause, List *targets, FlashSortKey *key);
extern bool flash_key_of_aggregate(const Aggref *aggregate, FlashSortKey *key);

/* NULL if the query's conditions equate the expression to another. */
extern PathKey *flash_make_pathkey(PlannerInfo *root, FlashSortKey key);

/* Let the partitions or children of `table` be merged by a pathkey that is newer than they are. */
extern void flash_share_pathkey(PlannerInfo *root, RelOptInfo *table, const PathKey *pathkey);

#endif
