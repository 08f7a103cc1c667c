/* The rows that a source has spooled, and the sample of them. */
#ifndef FLASH_PG_BUILD_ROWS_H
#define FLASH_PG_BUILD_ROWS_H

#include "pg/build/build.h"
#include "pg/build/spool.h"

/* The sketches are those of whole payloads. */
typedef struct FlashRows
{
	FlashSpool *spool; /* of FlashPayload; shared, unless this participant is alone */
	uint64 total;      /* of all participants */
	FlashSketchArray sample;
	FlashSketchArray queries; /* for measuring recall, and so kept from training */
} FlashRows;

/* A participant's share of a pass over everyone's rows. */
typedef struct FlashRowPass
{
	FlashParticipant *participant;
	const FlashRows *rows;
	FlashSteps steps; /* what is left of its claim, from the group's first row on */
	FlashSketchArray group;
} FlashRowPass;

/* Count everyone's rows, and pool the sample and the queries. Everyone calls this. */
extern FlashRows flash_pick_rows(FlashBuild *build, FlashSpool *spool);

extern FlashRowPass flash_row_pass(FlashBuild *build, const FlashRows *rows);

/* Read the next rows that nobody else has claimed. Returns false if there are none. */
extern bool flash_next_group(FlashRowPass *pass);

static inline const FlashPayload *
flash_payload_at(const FlashSketchArray *sketches, int index)
{
	return (const FlashPayload *) flash_sketch_at(sketches, index) - 1;
}

#endif
