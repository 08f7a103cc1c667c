/* Testing heap rows and measuring their distances: one candidate, or all rows in an exact scan. */
#ifndef FLASH_PG_EXECUTOR_RANK_H
#define FLASH_PG_EXECUTOR_RANK_H

#include "pg/executor/state.h"

/*
 * Give any rival its turn, before a step that takes `work` buffer accesses. If it has won, this
 * gives the search up and returns false.
 */
extern bool flash_may_go_on(FlashScanState *state, double work);

/* A FlashScan's FlashStreamSource.rerank. */
extern bool flash_rank_candidate(FlashStream *stream, FlashRowId row, double *distance);

/* Does the row in the reranker's slot pass the filter and the thresholds? */
extern bool flash_row_passes(FlashScanState *state);

/* Test all the rows that the filter admits, and have it admit just those that pass. */
extern void flash_test_all(FlashScanState *state);

/* Bypass the search, and give the stream every row that the filter admits and it has not met. */
extern void flash_rank_all(FlashScanState *state);

#endif
