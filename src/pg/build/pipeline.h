/*
 * The one way to a trained generation, for CREATE INDEX and for an index in use alike. A source
 * spools its rows as sketches; then come training, encoding, a builder and the writer. None of
 * those reads the heap.
 */
#ifndef FLASH_PG_BUILD_PIPELINE_H
#define FLASH_PG_BUILD_PIPELINE_H

#include "pg/build/build.h"
#include "pg/build/spool.h"

typedef enum FlashBuildOutcome
{
	FLASH_BUILT,

	/* Nothing has been written. */
	FLASH_TOO_FEW_ROWS,
	FLASH_TOO_CROWDED, /* for any but offset codes, which need finer sketches */
} FlashBuildOutcome;

/*
 * Build generation `number` from everyone's `spool` of FlashPayload, if they hold `min_rows`, and
 * describe it in *meta for the caller to install. Everyone calls this. It closes the spool.
 */
extern FlashBuildOutcome flash_build_generation(FlashBuild *build, FlashSpool *spool,
												uint64 min_rows, uint32 number, FlashMeta *meta);

#endif
