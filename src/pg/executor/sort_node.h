/*
 * FlashSort, the node that puts a scan's late rows in their place.
 *
 * Before it returns a row it reads as many as the LIMIT will take, and sorts them. The answer is
 * then neither short nor out of order, whatever the scan finds afterwards, and nothing below has
 * to run twice. If it is asked for more, it goes on in ascending order and leaves late rows out.
 * Rows with equal keys keep their order.
 */
#ifndef FLASH_PG_EXECUTOR_SORT_NODE_H
#define FLASH_PG_EXECUTOR_SORT_NODE_H

#include "nodes/extensible.h"

#define FLASH_SORT_NAME "FlashSort"

/*
 * The members of its custom_private. In custom_exprs the LIMIT would be rewritten to read any equal
 * expression from the input's row, and there is no row yet when it is evaluated.
 */
typedef enum FlashSortPrivate
{
	FLASH_SORT_COUNT,    /* Expr, or NULL to sort all rows */
	FLASH_SORT_OFFSET,   /* Expr, or NULL */
	FLASH_SORT_STRICT,   /* Boolean: a node between it and the Limit computes from the order */
	FLASH_SORT_DISTINCT, /* Boolean: such a node may make one row of all at the same distance */
	FLASH_SORT_TIES,     /* Boolean: it must have all the rows at one distance to order them */
	FLASH_SORT_KEYS,     /* a Sort without input, whose first key follows the distance */
} FlashSortPrivate;

extern const CustomScanMethods flash_sort_methods;

#endif
