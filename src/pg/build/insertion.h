/* The paper's builder: each row searches the graph so far for its neighbours, in an arena. */
#ifndef FLASH_PG_BUILD_INSERTION_H
#define FLASH_PG_BUILD_INSERTION_H

#include "pg/build/ordering.h"
#include "pg/build/writer.h"

/* Link the nodes and write them, if flash_workspace_fits(). Everyone calls this. */
extern void flash_build_by_insertion(FlashBuild *build, const FlashOrderedNodes *ordered,
									 FlashWriter *writer);

#endif
