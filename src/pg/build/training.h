/* Training a build's model on a sample of its sketches. */
#ifndef FLASH_PG_BUILD_TRAINING_H
#define FLASH_PG_BUILD_TRAINING_H

#include "core/build/tuning.h"
#include "pg/build/rows.h"

extern void flash_report_no_algebra(int level, Relation index, const char *reason);

/*
 * Give the build its model and regions, and start the tuner. Everyone calls this. Returns how many
 * of the first rows have been shown to somebody's tuner.
 */
extern uint64 flash_build_train(FlashBuild *build, const FlashRows *rows, FlashTuner *tuner);

#endif
