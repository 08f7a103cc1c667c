/* A FlashScan as it runs. */
#ifndef FLASH_PG_EXECUTOR_STATE_H
#define FLASH_PG_EXECUTOR_STATE_H

#include "pg/executor/filter.h"
#include "pg/table/rerank.h"

typedef enum FlashStrategy
{
	FLASH_STRATEGY_WALK,
	FLASH_STRATEGY_STEERED,  /* a walk that tests its neighbours in the directory */
	FLASH_STRATEGY_SKETCHES, /* estimate every row that the filter admits from its node */
	FLASH_STRATEGY_EXACT,    /* rank every row that passes on its vector */
	FLASH_STRATEGY_COUNT,
} FlashStrategy;

/* What one query has learnt of how many rows pass. */
typedef struct FlashScanStats
{
	double pages;          /* of the table */
	double expected_share; /* of the table's rows, that pass everything */
	double key_share;      /* that pass the key conditions */
	bool sampled;
	bool counted; /* key_share is that of the cursor's allow list, by a count */

	/* Candidates near the query. */
	double tested;
	double passed;
} FlashScanStats;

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
	FlashFilter filter;

	Relation index;          /* NULL under a plain EXPLAIN */
	FlashReranker *reranker; /* its slot holds the row being tested */
	FlashCursor cursor;
	FlashStrategy strategy;
	FlashScanStats stats;
	FlashCounters counters;
} FlashScanState;

static inline FlashScanState *
flash_state_of(FlashStream *stream)
{
	return (FlashScanState *) ((char *) stream - offsetof(FlashScanState, cursor.stream));
}

#endif
