/*
 * FlashGroups, the node that takes rows in order of a score and passes on the best of each group.
 *
 * A group's rows go out together, and only once, so the server's own Agg or WindowAgg can make its
 * result of them. Groups come in the order of their scores, unless the input's rows are late.
 */
#ifndef FLASH_PG_EXECUTOR_GROUPS_NODE_H
#define FLASH_PG_EXECUTOR_GROUPS_NODE_H

#include "nodes/extensible.h"

#define FLASH_GROUPS_NAME "FlashGroups"

/* The members of its custom_private. The two Sorts have no input. */
typedef enum FlashGroupsPrivate
{
	FLASH_GROUPS_COUNT,     /* Expr: how many groups are likely to be taken */
	FLASH_GROUPS_SELECTION, /* Sort: the group's keys, what makes a row best, and the score */
	FLASH_GROUPS_OUTPUT,    /* Sort: the score, and then the order that the node above expects */
} FlashGroupsPrivate;

extern const CustomScanMethods flash_groups_methods;

#endif
