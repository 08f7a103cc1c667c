/* The one pass over a build's sketches between training and placing. */
#ifndef FLASH_PG_BUILD_ENCODING_H
#define FLASH_PG_BUILD_ENCODING_H

#include "core/build/tuning.h"
#include "pg/build/rows.h"

typedef struct FlashEncodedRows
{
	const FlashRows *rows;
	FlashSpool codes; /* for each of this participant's rows but the held-out: code, then region */
	uint32 region_rows[FLASH_MAX_REGIONS]; /* of this participant */
	FlashTuner tuner; /* knows the held-out queries' true neighbours among everyone's rows */
	double log_error; /* the mean; see flash_encode() */
} FlashEncodedRows;

/*
 * Give each row its code and its region. Everyone calls this. Returns false if the rows are too
 * crowded for the model, and the build should start again with offset codes.
 */
extern bool flash_build_encode(FlashBuild *build, const FlashRows *rows, FlashEncodedRows *encoded);

#endif
