/*
 * The rival of a race: the plan that joins and filters first, and sorts afterwards.
 *
 * The ordered plan's FlashScan calls the rival as it works, and the rival goes on until it has done
 * as much work itself. Work is counted in buffer accesses, which take in TOAST and whatever
 * functions read.
 *
 * PostgreSQL cannot suspend a plan but when it returns. So the rival's plan is cut into stages,
 * each a pipeline of scans, nested loops and valves that returns after a few rows. All but the last
 * fill a Material, from which a node that cannot pause, such as a hash join, then reads at little
 * cost.
 */
#ifndef FLASH_PG_EXECUTOR_RIVAL_H
#define FLASH_PG_EXECUTOR_RIVAL_H

#include "executor/instrument.h"

#include "pg/executor/stable_sort.h"
#include "pg/executor/valve_node.h"

typedef enum FlashRivalStatus
{
	FLASH_RIVAL_WAITING,
	FLASH_RIVAL_RUNNING,
	FLASH_RIVAL_WON,
	FLASH_RIVAL_WITHDRAWN,
} FlashRivalStatus;

/* Both plans may be made from one path of a nested loop, so the rival keeps its own values. */
typedef struct FlashLoopParameter
{
	ParamExecData *place;
	ParamExecData other; /* the value for the plan that is not running */
} FlashLoopParameter;

typedef struct FlashRival
{
	PlanState *plan;
	bool is_loop;
	FlashStableSort sort;
	SortSupport order;        /* if its rows come sorted by this; or NULL */
	TupleTableSlot *last_row; /* then the last that is within the bound */
	List *loop_parameters;    /* of FlashLoopParameter */

	/* The rest is of one query. */
	FlashRivalStatus status;
	int64 bound;            /* how many rows may be asked of it; or FLASH_ALL_ROWS */
	Tuplesortstate *sorted; /* NULL before its first row */
	int64 rows;
	int64 taken;        /* from `sorted` */
	PlanState *stage;   /* the Material being filled, or `plan` */
	double stage_floor; /* work that it is sure to take, if it has not begun */
	FlashQuota quota;
	double work;

	double ordered_work;
	int64 clock;        /* up to which the work has been charged to one side */
	int64 dropped_rows; /* that the scan has returned, and the joins have not */
} FlashRival;

static inline int64
flash_work_clock(void)
{
	return pgBufferUsage.shared_blks_hit + pgBufferUsage.shared_blks_read +
		   pgBufferUsage.local_blks_hit + pgBufferUsage.local_blks_read;
}

extern void flash_rival_init(FlashRival *rival, PlanState *plan, bool is_loop);

/* Tell it that its rows come in the order of the first key, so that it can stop at its bound. */
extern void flash_rival_presorted(FlashRival *rival, PlanState *node, const Sort *keys);

/* Make ready for another query. */
extern void flash_rival_reset(FlashRival *rival);

/* The work between these two calls is the ordered plan's, but for the rival's own turns. */
extern void flash_rival_start_clock(FlashRival *rival);
extern void flash_rival_stop_clock(FlashRival *rival);

/*
 * Catch up with the ordered plan, which is about to do `ahead` more work without a pause; but do no
 * more than `most` in the whole query.
 */
extern void flash_rival_take_turn(FlashRival *rival, double ahead, double most);

/* The next of a winner's rows, in order, or NULL. */
extern TupleTableSlot *flash_rival_next(FlashRival *rival);

#endif
