/*
 * How a FlashScan finds its rows, chosen as it runs.
 *
 * A walk costs in inverse proportion to the share of the rows near the query that pass, which no
 * statistics tell. So before each stretch the scan projects the whole walk's cost from the rows it
 * has tested, and takes any other way that is cheaper than that. A walk that finds nothing is so
 * given up after a small part of the other way's cost.
 */
#ifndef FLASH_PG_EXECUTOR_STRATEGY_H
#define FLASH_PG_EXECUTOR_STRATEGY_H

#include "pg/executor/state.h"

extern void flash_strategy_start(FlashScanState *state);

/* A FlashScan's FlashStreamSource.shortcut. */
extern void flash_strategy_review(FlashStream *stream);

#endif
