/* The executor's side of FlashScan. */
#ifndef FLASH_PG_EXECUTOR_SCAN_NODE_H
#define FLASH_PG_EXECUTOR_SCAN_NODE_H

#include "nodes/extensible.h"

extern const CustomScanMethods flash_scan_methods;

#endif
