/* Measuring a new graph in its pages: the search width that it needs, and its rows' spacing. */
#ifndef FLASH_PG_BUILD_MEASURING_H
#define FLASH_PG_BUILD_MEASURING_H

#include "core/build/tuning.h"
#include "pg/build/build.h"
#include "pg/storage/graph.h"

/* Note both in the graph's generation. Everyone calls this. */
extern void flash_build_measure(FlashBuild *build, const FlashTuner *tuner, FlashGraph *graph);

#endif
