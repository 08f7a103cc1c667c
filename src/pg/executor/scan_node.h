/* The executor's side of FlashScan. */
#ifndef FLASH_PG_EXECUTOR_SCAN_NODE_H
#define FLASH_PG_EXECUTOR_SCAN_NODE_H

#include "nodes/extensible.h"

#include "pg/executor/rival.h"

extern const CustomScanMethods flash_scan_methods;

/* If the node is a FlashScan, have it give the rival turns, and end when that has won. */
extern void flash_scan_set_rival(CustomScanState *node, FlashRival *rival);

#endif
