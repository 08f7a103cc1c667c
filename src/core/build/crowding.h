/*
 * Whether rows lie too near each other for a model's codes and sketches.
 *
 * A row's crowd is the rows that lie nearer to it than its code or its sketch can resolve. A query
 * that comes near reads them all. That depends on the number of rows, so no sample shows it; it
 * takes a pass over every sketch.
 */
#ifndef FLASH_CORE_BUILD_CROWDING_H
#define FLASH_CORE_BUILD_CROWDING_H

#include "core/build/tuning.h"

/* Rows that are judged. With fewer, the verdict is left to chance; each costs a product a row. */
#define FLASH_CROWDING_QUERIES 64

typedef struct FlashCrowding
{
	FlashSpace space; /* Euclidean, as the graph is, whatever the index's metric */
	FlashTuner tuner; /* show it every row, through flash_tuner_observe() */
	int step;         /* between its queries among all */
} FlashCrowding;

/* Takes an even share of the `queries`. Nothing here is freed. */
extern void flash_crowding_init(FlashCrowding *crowding, const FlashModel *model,
								const FlashKernels *kernels, const FlashSpace *space,
								const FlashSketchArray *queries);

/*
 * Is that pass needed? The nearest rows that `tuner` has found for all the queries mostly show that
 * too few of them can be in a crowd.
 */
extern bool flash_may_be_crowded(const FlashCrowding *crowding, const FlashTuner *tuner);

/* Are the crowds large enough to call for offset codes? The tuner's truths cover all rows. */
extern bool flash_is_crowded(const FlashCrowding *crowding);

#endif
