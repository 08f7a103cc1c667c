/* The access method's scan, which sees a query vector and nothing else of the query. */
#ifndef FLASH_PG_SCAN_INDEX_SCAN_H
#define FLASH_PG_SCAN_INDEX_SCAN_H

#include "access/genam.h"

extern IndexScanDesc flash_begin_scan(Relation index, int key_count, int order_by_count);
extern void flash_rescan(IndexScanDesc descriptor, ScanKey keys, int key_count, ScanKey order_bys,
						 int order_by_count);
extern bool flash_get_tuple(IndexScanDesc descriptor, ScanDirection direction);
extern void flash_end_scan(IndexScanDesc descriptor);

#endif
