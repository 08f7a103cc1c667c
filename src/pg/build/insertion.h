/* From encoded rows to a finished graph in the workspace, with a measured search width. */
#ifndef FLASH_PG_BUILD_INSERTION_H
#define FLASH_PG_BUILD_INSERTION_H

#include "pg/build/build.h"

/* Every participant calls this. */
extern void flash_build_graph(FlashBuild *build);

#endif
