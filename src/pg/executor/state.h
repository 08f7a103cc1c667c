/* A FlashScan as it runs. */
#ifndef FLASH_PG_EXECUTOR_STATE_H
#define FLASH_PG_EXECUTOR_STATE_H

#include "core/search/cost.h"
#include "pg/executor/filter.h"
#include "pg/executor/rival.h"
#include "pg/table/rerank.h"

/* For EXPLAIN, over all of a node's queries. */
typedef struct FlashCounters
{
	int64 strategies[FLASH_STRATEGY_COUNT];
	int64 hops;
	int64 filtered;
	int64 reranked;
} FlashCounters;

typedef struct FlashScanState
{
	CustomScanState node;
	FlashScanPlan plan;
	ExprState *query;
	ExprState *limit;
	List *thresholds; /* of FlashThreshold */
	ExprState *threshold_conditions;
	bool failure_ends_scan; /* a row that fails those shows that all farther ones do */
	FlashFilter filter;
	FlashRival *rival; /* NULL unless the scan drives a race */

	Relation index;          /* NULL under a plain EXPLAIN */
	FlashReranker *reranker; /* its slot holds the row being tested */
	FlashCursor cursor;
	FlashStrategy strategy;
	FlashScanStats stats;
	double sampled_rows; /* that were admitted when some of them were last tested, for `stats` */
	FlashCounters counters;
} FlashScanState;

static inline FlashScanState *
flash_state_of(FlashStream *stream)
{
	return (FlashScanState *) ((char *) stream - offsetof(FlashScanState, cursor.stream));
}

#endif
