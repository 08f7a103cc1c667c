/* Training a build's model on a sample of its sketches. */
#ifndef FLASH_PG_BUILD_TRAINING_H
#define FLASH_PG_BUILD_TRAINING_H

#include "pg/build/truth.h"

extern void flash_report_no_algebra(int level, Relation index, const char *reason);

/*
 * Give the build its model and regions. Only the leader can train, so the others meanwhile start on
 * the truths of `tuner`. Everyone calls this.
 */
extern void flash_build_train(FlashBuild *build, const FlashRows *rows, FlashTuner *tuner);

#endif
