/*
 * FlashValve, the node at which a race's rival pauses.
 *
 * A scan or a join that drops row after row does not return to its caller. So its conditions are
 * moved up into a valve, which after a few rows pretends that its input has ended. A nested loop
 * above it passes that on, and goes on from the same place when it is called again.
 */
#ifndef FLASH_PG_EXECUTOR_VALVE_NODE_H
#define FLASH_PG_EXECUTOR_VALVE_NODE_H

#include "nodes/extensible.h"

#define FLASH_VALVE_NAME "FlashValve"

/* What the valves of one pipeline share. */
typedef struct FlashQuota
{
	int rows; /* that they may still read */
	bool paused;
} FlashQuota;

extern const CustomScanMethods flash_valve_methods;

/* Put the valves that drive `node` under a quota; or with NULL, as at first, leave them open. */
extern void flash_set_quota(PlanState *node, FlashQuota *quota);

#endif
