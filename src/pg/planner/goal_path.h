/*
 * What rewrite_order adds for groups, ranks and bare thresholds: scans of the table, and the paths
 * above the joins that use their order. They compete with the server's exact ones on cost.
 */
#ifndef FLASH_PG_PLANNER_GOAL_PATH_H
#define FLASH_PG_PLANNER_GOAL_PATH_H

extern void flash_install_goal_hooks(void);

#endif
