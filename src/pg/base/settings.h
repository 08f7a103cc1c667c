/* The flash_hnsw.* settings. */
#ifndef FLASH_PG_BASE_SETTINGS_H
#define FLASH_PG_BASE_SETTINGS_H

#include "core/simd/kernels.h"

typedef enum FlashRewriteOrder
{
	FLASH_REWRITE_OFF,
	FLASH_REWRITE_ON,
	FLASH_REWRITE_AUTO, /* as each index's option says */
} FlashRewriteOrder;

extern int flash_ef_search;
extern int flash_late_rows; /* FlashLateRows */
extern int flash_stop_rule; /* FlashStopRule */
extern bool flash_adsampling;
extern bool flash_custom_scan;
extern int flash_rewrite_order; /* FlashRewriteOrder */

extern void flash_define_settings(void);

/*
 * The width of a scan on an index whose own is `width`: flash_hnsw.ef_search if that is set, or
 * else more by as much as pgvector's hnsw.ef_search has been raised.
 */
extern int flash_chosen_ef_search(int width);

/* The kernels that flash_hnsw.simd asks for. */
extern const FlashKernels *flash_chosen_kernels(void);

#endif
