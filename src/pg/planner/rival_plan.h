/* Making a plan one that can be run a little at a time, as the rival of a race is. */
#ifndef FLASH_PG_PLANNER_RIVAL_PLAN_H
#define FLASH_PG_PLANNER_RIVAL_PLAN_H

#include "nodes/plannodes.h"

/* It changes the plan's nodes, and returns the one that is then on top. */
extern Plan *flash_rival_plan(Plan *plan);

#endif
