/*
 * The vector column, as its operator class describes it. Nothing is known by a type's name or
 * OID, which is what lets one library index both its own vectors and pgvector's.
 *
 * A class names a metric and a type. Each is a table of methods, and has a support function that
 * puts it into the FlashColumn that it is passed.
 */
#ifndef FLASH_PG_CATALOG_COLUMN_H
#define FLASH_PG_CATALOG_COLUMN_H

#include "utils/relcache.h"

#include "core/vector/metric.h"

/* Support functions. */
#define FLASH_DISTANCE_PROC 1 /* the ordering operator's own function */
#define FLASH_METRIC_PROC 2
#define FLASH_FORMAT_PROC 3
#define FLASH_PROC_COUNT 3

/* Of any type. The longest are bit strings, and this is as many as pgvector indexes. */
#define FLASH_MAX_DIMENSIONS 64000

typedef struct FlashValues
{
	int dimensions;      /* 1 to FLASH_MAX_DIMENSIONS */
	const float *values; /* all finite */
} FlashValues;

typedef struct FlashColumnType
{
	/* The datum may be toasted. May allocate, in the current memory context. */
	FlashValues (*values)(Datum datum);

	/* Raise the error that the type's operators would, unless the dimensions are the same. */
	void (*check_same_dimensions)(int a, int b);

	/* A value is smaller than its sketch. Whoever stores such values wants a small index too. */
	bool packed;
} FlashColumnType;

typedef struct FlashColumn
{
	const FlashMetric *metric;
	const FlashColumnType *type;
} FlashColumn;

/*
 * Define a support function. Its declaration says that it returns an integer, which means nothing.
 * Before PostgreSQL 18, a call from SQL can pass NULL.
 */
#define FLASH_SUPPORT_FUNCTION(name, field, methods)                                               \
	PG_FUNCTION_INFO_V1(name);                                                                     \
	Datum name(PG_FUNCTION_ARGS)                                                                   \
	{                                                                                              \
		if (!PG_ARGISNULL(0))                                                                      \
			((FlashColumn *) PG_GETARG_POINTER(0))->field = &(methods);                            \
		PG_RETURN_INT32(0);                                                                        \
	}

extern FlashColumn flash_column(Relation index);

/* The dimensions in the column's type, or zero. */
extern int flash_declared_dimensions(Relation index);

/* Raise an error unless a row's dimensions are those of the index. */
extern void flash_check_row_dimensions(Relation index, int expected, int dimensions);

#endif
