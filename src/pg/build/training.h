/* Training a build's model on a sample of its sketches. */
#ifndef FLASH_PG_BUILD_TRAINING_H
#define FLASH_PG_BUILD_TRAINING_H

#include "pg/build/build.h"

extern void flash_report_no_algebra(int level, Relation index, const char *reason);

/* Everyone calls this. Returns false if the spools hold fewer than `min_rows`. */
extern bool flash_build_train(FlashBuild *build, uint64 min_rows);

#endif
