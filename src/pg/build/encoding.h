/* The one pass over a build's sketches between training and placing. */
#ifndef FLASH_PG_BUILD_ENCODING_H
#define FLASH_PG_BUILD_ENCODING_H

#include "pg/build/build.h"

/*
 * Give each row its code and its region, and find the held-out queries' true neighbours. Everyone
 * calls this. Returns false if the rows are too crowded for the model, and the build should start
 * again with offset codes.
 */
extern bool flash_build_encode(FlashBuild *build);

#endif
