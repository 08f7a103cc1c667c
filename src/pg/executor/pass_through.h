/* What the custom nodes that return their outer plan's columns have in common. */
#ifndef FLASH_PG_EXECUTOR_PASS_THROUGH_H
#define FLASH_PG_EXECUTOR_PASS_THROUGH_H

#include "nodes/extensible.h"

/* More rows than any input has. A sum of two does not overflow. */
#define FLASH_ALL_ROWS (PG_INT64_MAX / 2)

/* Its custom_private begins with the members of `private`, of which so many first are expressions.
 */
extern Plan *flash_pass_through_plan(const CustomScanMethods *methods, Plan *outer, List *private,
									 int expressions);

/* Start the outer plan. The node may return its rows in any kind of slot. */
extern void flash_pass_through_begin(CustomScanState *node, int flags);

/* A child whose parameters have changed rescans itself when it is next asked for a row. */
extern void flash_rescan_child(PlanState *child);

/* The value of a LIMIT or an OFFSET, which may be absent. The Limit has refused negative ones. */
extern int64 flash_evaluate_rows(ExprState *rows, PlanState *node, int64 if_null);

#endif
