/* The paper's builder: each row searches the graph so far for its neighbours. */
#ifndef FLASH_PG_BUILD_INSERTION_H
#define FLASH_PG_BUILD_INSERTION_H

#include "pg/build/encoding.h"
#include "pg/build/writer.h"

/* Build the graph, measure its search width, and write it. Everyone calls this. */
extern void flash_build_by_insertion(FlashBuild *build, FlashEncodedRows *encoded,
									 FlashWriter *writer);

#endif
