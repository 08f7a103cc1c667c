/* Turning a build's graph into pages of the index, and logging them. */
#ifndef FLASH_PG_BUILD_WRITER_H
#define FLASH_PG_BUILD_WRITER_H

#include "pg/build/build.h"

/* The blocks that an arena's pages go to: those listed, or else all from `first` on. */
typedef struct FlashPlacement
{
	BlockNumber first;
	BlockNumber *blocks;
} FlashPlacement;

/* For CREATE INDEX. The leader stores the model, and reserves the blocks of the node pages. */
extern void flash_start_generation(FlashBuild *build);

/* Everyone calls these two. The second makes the finished graph the index's. */
extern void flash_fill_node_pages(FlashBuild *build, bool final);
extern void flash_publish_graph(FlashBuild *build);

/* For a lone participant that does its own writing. */
extern BlockNumber flash_node_pages(const FlashBuild *build);
extern void flash_copy_node_page(FlashBuild *build, const FlashPlacement *placement,
								 BlockNumber number, Page page);
extern void flash_copy_directory(FlashBuild *build, const FlashPlacement *placement,
								 FlashGeneration *generation, uint32 current);
extern void flash_copy_entries(FlashBuild *build, const FlashPlacement *placement,
							   FlashGeneration *generation);

#endif
