/* A build's one pass over its sketches: it codes each row, and finds the queries' neighbours. */
#ifndef FLASH_PG_BUILD_ENCODING_H
#define FLASH_PG_BUILD_ENCODING_H

#include "core/build/tuning.h"
#include "pg/build/buckets.h"
#include "pg/build/rows.h"

typedef struct FlashEncodedRows
{
	FlashBuckets regions; /* of bare nodes */
	FlashTuner tuner;     /* knows the queries' true neighbours among everyone's rows */
	double log_error;     /* the mean; see flash_encode() */
} FlashEncodedRows;

/*
 * Everyone calls this. Returns false if the rows are too crowded for the model, and the build
 * should start again with offset codes.
 */
extern bool flash_build_encode(FlashBuild *build, const FlashRows *rows, FlashEncodedRows *encoded);

#endif
