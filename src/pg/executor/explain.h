/* What EXPLAIN shows of a FlashScan and a FlashSort. */
#ifndef FLASH_PG_EXECUTOR_EXPLAIN_H
#define FLASH_PG_EXECUTOR_EXPLAIN_H

#include "pg/executor/state.h"

extern void flash_explain_scan(CustomScanState *node, List *ancestors, ExplainState *explain);
extern void flash_explain_sort_keys(Plan *plan, const Sort *keys, List *ancestors,
									ExplainState *explain);

/* Add the work of the cursor's current query, if it has one, to `counters`. */
extern void flash_count_query(const FlashScanState *state, FlashCounters *counters);

/* How many of a race's queries each plan has answered. */
extern void flash_explain_winner(int64 ordered, int64 sorted, struct ExplainState *explain);

#endif
