/* The rows that a source has spooled: which are sampled or held out, and reading the others. */
#ifndef FLASH_PG_BUILD_ROWS_H
#define FLASH_PG_BUILD_ROWS_H

#include "pg/build/build.h"
#include "pg/build/spool.h"

typedef struct FlashRows
{
	FlashSpool *spool; /* this participant's, of FlashPayload */
	uint64 first;      /* the number of its first row, among those of all participants */
	uint64 total;
	FlashSketchArray sample;
	FlashSketchArray queries; /* held out of the graph until recall has been measured */
} FlashRows;

/* Reads a participant's spool a group of rows at a time, passing over those held out. */
typedef struct FlashRowReader
{
	const FlashRows *rows;
	uint64 next_row;
	int next_query;
	uint8 *payloads;
	FlashSketchArray sketches; /* those of the payloads */
} FlashRowReader;

/* Count everyone's rows, and pool the sample and the held-out queries. Everyone calls this. */
extern FlashRows flash_pick_rows(FlashBuild *build, FlashSpool *spool);

extern FlashRowReader flash_begin_reading(const FlashRows *rows);

/* Read up to FLASH_GROUP_LANES rows. Returns false if none are left. */
extern bool flash_read_group(FlashBuild *build, FlashRowReader *reader);

#endif
