/* The rows that a source has spooled, and the sample of them. */
#ifndef FLASH_PG_BUILD_ROWS_H
#define FLASH_PG_BUILD_ROWS_H

#include "pg/build/build.h"
#include "pg/build/spool.h"

/* The sketches are those of whole payloads. */
typedef struct FlashRows
{
	FlashSpool *spool; /* this participant's, of FlashPayload */
	uint64 total;      /* of all participants */
	FlashSketchArray sample;
	FlashSketchArray queries; /* for measuring recall, and so kept from training */
} FlashRows;

/* Count everyone's rows, and pool the sample and the queries. Everyone calls this. */
extern FlashRows flash_pick_rows(FlashBuild *build, FlashSpool *spool);

static inline const FlashPayload *
flash_payload_at(const FlashSketchArray *sketches, int index)
{
	return (const FlashPayload *) flash_sketch_at(sketches, index) - 1;
}

#endif
