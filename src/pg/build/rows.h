/* The rows that a source has spooled, and the sample of them. */
#ifndef FLASH_PG_BUILD_ROWS_H
#define FLASH_PG_BUILD_ROWS_H

#include "pg/build/build.h"
#include "pg/build/spool.h"

/* The sketches are those of whole payloads. */
typedef struct FlashRows
{
	FlashSpool *spool; /* of FlashPayload; shared, unless this participant is alone */
	uint64 *counts;    /* of each one's rows */
	uint64 total;      /* of all participants */
	FlashSketchArray sample;
	FlashSketchArray queries; /* for measuring recall, and so kept from training */
} FlashRows;

/* Count everyone's rows, and pool the sample and the queries. Everyone calls this. */
extern FlashRows flash_pick_rows(FlashBuild *build, FlashSpool *spool);

/* Read some of everyone's rows, which are numbered through the ranks. */
extern void flash_read_rows(const FlashRows *rows, uint64 first, uint64 count, uint8 *payloads);

static inline const FlashPayload *
flash_payload_at(const FlashSketchArray *sketches, int index)
{
	return (const FlashPayload *) flash_sketch_at(sketches, index) - 1;
}

#endif
