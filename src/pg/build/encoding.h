/* A build's pass over its sketches: it codes and outlines each row, and watches for crowds. */
#ifndef FLASH_PG_BUILD_ENCODING_H
#define FLASH_PG_BUILD_ENCODING_H

#include "core/build/outline.h"
#include "pg/build/buckets.h"
#include "pg/build/truth.h"

typedef struct FlashEncodedRows
{
	FlashBuckets regions; /* each record is a bare node, and then its outline */
	FlashOutlineFormat outline;
	double log_error; /* the mean; see flash_encode() */
} FlashEncodedRows;

/*
 * Everyone calls this. Returns false if the rows are too crowded for the model, and the build
 * should start again with offset codes. `tuner` has its truths.
 */
extern bool flash_build_encode(FlashBuild *build, const FlashRows *rows, const FlashTuner *tuner,
							   FlashEncodedRows *encoded);

#endif
