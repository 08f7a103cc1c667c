/* The spooled rows of a build: which are sampled or held out, and reading the others back. */
#ifndef FLASH_PG_BUILD_ROWS_H
#define FLASH_PG_BUILD_ROWS_H

#include "pg/build/build.h"

/* Reads a participant's spool a group of rows at a time, passing over those held out. */
typedef struct FlashRowReader
{
	FlashBuild *build;
	uint64 next_row;
	int next_query;
	uint8 *payloads;
	int count;
} FlashRowReader;

/* Copy this participant's share of the sample and of the held-out queries to shared memory. */
extern void flash_pick_rows(FlashBuild *build);

extern FlashRowReader flash_begin_reading(FlashBuild *build);

/* Read up to FLASH_GROUP_LANES rows. Returns false if none are left. */
extern bool flash_read_group(FlashRowReader *reader);

extern FlashSketchArray flash_sketches_in(const FlashBuild *build, const uint8 *payloads,
										  int count);

#endif
