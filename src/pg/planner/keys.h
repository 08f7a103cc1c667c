/*
 * The conditions of a FlashScan that the index's key columns can answer. The planner's own matching
 * would not do: before version 17 it keeps arrays out of an ordered scan, and it knows nothing of a
 * join's keys. A matched condition stays among the filters, since keys are not exact.
 */
#ifndef FLASH_PG_PLANNER_KEYS_H
#define FLASH_PG_PLANNER_KEYS_H

#include "access/skey.h"
#include "nodes/execnodes.h"
#include "nodes/pathnodes.h"

/* Parallel lists. */
typedef struct FlashKeyConditions
{
	List *tests;   /* each an OpExpr, a ScalarArrayOpExpr or a NullTest, with the key on its left */
	List *columns; /* of the index, from zero */
} FlashKeyConditions;

/* Add those of some RestrictInfos that the keys answer, and return these RestrictInfos. */
extern List *flash_match_keys(IndexOptInfo *index, List *infos, FlashKeyConditions *conditions);

/* The column that answers a join's `key = ANY (array)`; zero if none does, or for NULL. */
extern int flash_match_join_key(IndexOptInfo *index, RestrictInfo *join);

/* The right side of a test, or NULL if it has none. */
extern Expr *flash_key_argument(const Expr *test);

extern ScanKeyData flash_scan_key(Relation index, int column, const Expr *test,
								  NullableDatum argument);

#endif
