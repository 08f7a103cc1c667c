/*
 * FlashRace, the node that runs both plans of a join under a LIMIT.
 *
 * Its outer plan takes rows in order of distance and then joins them. Its inner plan, the rival,
 * joins first. Which is cheaper depends on the share of the rows near the query that the joins
 * keep, which no statistics tell, so the two get equal work. The node returns the outer plan's rows
 * until the rival has all of its own, and then the rest of those. Like a scan's, they may be late.
 *
 * It also races a scan for the rows within a threshold against an index that has the query's order.
 * That rival needs only the rows of the LIMIT, and their ties, and a Sort above puts them in order.
 */
#ifndef FLASH_PG_EXECUTOR_RACE_NODE_H
#define FLASH_PG_EXECUTOR_RACE_NODE_H

#include "nodes/extensible.h"

#define FLASH_RACE_NAME "FlashRace"

/* The members of its custom_private. */
typedef enum FlashRacePrivate
{
	FLASH_RACE_COUNT,     /* Expr, or NULL if there is no telling how many rows will be taken */
	FLASH_RACE_OFFSET,    /* Expr, or NULL */
	FLASH_RACE_LOOP,      /* Boolean: the rival's last join is a nested loop */
	FLASH_RACE_PRESORTED, /* Boolean: the rival has the order of the keys, and the outer plan none
						   */
	FLASH_RACE_KEYS,      /* a Sort without input, by the distance unless the rival is presorted */
} FlashRacePrivate;

extern const CustomScanMethods flash_race_methods;

#endif
