/*
 * The vector column, as its operator class describes it. Nothing is known by a type's name or
 * OID, which is what lets one library index both its own vectors and pgvector's.
 */
#ifndef FLASH_PG_CATALOG_COLUMN_H
#define FLASH_PG_CATALOG_COLUMN_H

#include "utils/relcache.h"

#include "core/vector/point.h"

/* Support functions. */
#define FLASH_DISTANCE_PROC 1 /* the ordering operator's own function */
#define FLASH_METRIC_PROC 2
#define FLASH_FORMAT_PROC 3
#define FLASH_PROC_COUNT 3

typedef enum FlashElementFormat
{
	FLASH_ELEMENT_FLOAT,
	FLASH_ELEMENT_HALF,
} FlashElementFormat;

typedef struct FlashColumn
{
	FlashMetric metric;
	FlashElementFormat format;
} FlashColumn;

typedef struct FlashValues
{
	int dimensions;
	const float *values;
} FlashValues;

extern FlashColumn flash_column(Relation index);

/* The dimensions in the column's type, or zero. */
extern int flash_declared_dimensions(Relation index);

/* May allocate, in the current memory context. */
extern FlashValues flash_column_values(FlashColumn column, Datum datum);

/* Raise an error unless a row's dimensions are those of the index. */
extern void flash_check_row_dimensions(Relation index, int expected, int dimensions);

#endif
