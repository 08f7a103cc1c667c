/*
 * What a FlashScan can find out about a row before it reads the row's vector.
 *
 * The conditions on the heap row decide. Those on key columns restrict the cursor from the start. A
 * join's keys and other indexes' bitmaps cost something to get, so a scan starts without them; once
 * it has them, they restrict the cursor too.
 */
#ifndef FLASH_PG_EXECUTOR_FILTER_H
#define FLASH_PG_EXECUTOR_FILTER_H

#include "core/search/tid_set.h"
#include "pg/executor/join_keys.h"
#include "pg/executor/scan_plan.h"
#include "pg/scan/cursor.h"

typedef struct FlashFilter
{
	const FlashScanPlan *plan;
	ScanState *node;
	FlashCursor *cursor;
	ExprState *conditions;
	List *key_arguments; /* an ExprState, or NULL, for each key condition */

	ExprState *join_value; /* NULL without a join */
	bool join_pending;
	double join_work;         /* that has proved too little to read its keys */
	FlashJoinKeys *join_keys; /* once they are known */
	int join_key_count;

	List *bitmaps; /* of PlanState */
	int bitmaps_run;
	double bitmap_share; /* that the planner expected those to leave */
	FlashTidSet *tids;   /* their intersection; NULL before the first */
	FlashTidCount admitted;
	bool is_decided; /* `tids` are just the rows that pass */
} FlashFilter;

extern void flash_filter_init(FlashFilter *filter, const FlashScanPlan *plan, CustomScanState *node,
							  FlashCursor *cursor, int flags);

/* Restrict the idle cursor by what is known before a query. */
extern void flash_filter_start(FlashFilter *filter);

/* Forget what the node's changed parameters outdate. */
extern void flash_filter_rescan(FlashFilter *filter);

/*
 * Get the join's keys, in the cursor's memory context. If they are too many, there are none.
 * Returns false, and the join is still pending, if that takes more than `work`.
 */
extern bool flash_filter_run_join(FlashFilter *filter, double work);

/* The next bitmap, or NULL if there is none or it must wait for the join's keys. */
extern const PlanState *flash_filter_next_bitmap(const FlashFilter *filter);
extern bool flash_filter_needs_join(const FlashFilter *filter, const PlanState *bitmap);

/* Returns false, and the bitmap is still the next, if it is a btree with more rows than this. */
extern bool flash_filter_run_bitmap(FlashFilter *filter, double most_rows);

/* Take over a set of the rows that pass, which leaves nothing for a bitmap to do. */
extern void flash_filter_decide(FlashFilter *filter, FlashTidSet *passing);

/* May the row pass, for all that is known without the heap? */
static inline bool
flash_filter_admits(const FlashFilter *filter, const ItemPointerData *tid)
{
	return filter->tids == NULL ||
		   flash_tid_set_contains(filter->tids, BlockIdGetBlockNumber(&tid->ip_blkid),
								  tid->ip_posid);
}

/* Test a heap row. It stays the scan tuple of the node's expression context. */
extern bool flash_filter_passes(const FlashFilter *filter, TupleTableSlot *row);

#endif
