/* Finding the true neighbours of a build's queries, while each participant sees some of the rows.
 */
#ifndef FLASH_PG_BUILD_TRUTH_H
#define FLASH_PG_BUILD_TRUTH_H

#include "core/build/tuning.h"
#include "pg/build/build.h"

/* Takes rows one at a time, and shows them to its tuner in batches. */
typedef struct FlashTruthFinder
{
	FlashParticipant *participant;
	FlashTuner tuner;
	FlashSketchArray waiting;
} FlashTruthFinder;

/* The build has its model. `queries` must outlast the tuner. */
extern void flash_truth_finder_init(FlashTruthFinder *finder, FlashBuild *build,
									const FlashSketchArray *queries);
extern void flash_truth_finder_add(FlashTruthFinder *finder, const FlashSketch *sketch);

/* Everyone calls this, once all rows have been added to somebody's finder. */
extern void flash_truth_finder_finish(FlashTruthFinder *finder);

/* Make a tuner's truths those over everyone's rows. Everyone calls this. */
extern void flash_pool_truths(FlashParticipant *participant, FlashTuner *tuner);

#endif
