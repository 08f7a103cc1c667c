/*
 * What each way of finishing a FlashScan would cost, from all that the scan knows so far. Costs are
 * in microseconds with all pages in shared buffers, and infinite for a way that is not open.
 */
#ifndef FLASH_PG_EXECUTOR_ESTIMATE_H
#define FLASH_PG_EXECUTOR_ESTIMATE_H

#include "pg/executor/state.h"

extern double flash_table_rows(const FlashScanState *state);

extern double flash_strategy_cost(const FlashScanState *state, FlashStrategy strategy);

/* Running one more bitmap, and then the cheapest way to finish. */
extern double flash_bitmap_cost(const FlashScanState *state, const PlanState *bitmap);

/* Getting a join's keys, and doing without them. */
extern double flash_join_keys_cost(const FlashScanState *state);
extern double flash_cost_without_join_keys(const FlashScanState *state);

#endif
