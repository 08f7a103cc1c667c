/* Finding the true neighbours of a build's queries, by a pass over every sketch. */
#ifndef FLASH_PG_BUILD_TRUTH_H
#define FLASH_PG_BUILD_TRUTH_H

#include "core/build/tuning.h"
#include "pg/build/rows.h"

/* This needs no model. Everyone calls it, early or late, and it ends in a barrier. */
extern void flash_find_truths(FlashBuild *build, const FlashRows *rows, FlashTuner *tuner);

/* Make a tuner's truths those over everyone's rows. Everyone calls this. */
extern void flash_pool_truths(FlashParticipant *participant, FlashTuner *tuner);

#endif
