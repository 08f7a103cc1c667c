/*
 * A graph, and a copy of its lists and of its codes in two temporary files, by node id. They take a
 * tenth of what fast nodes do, and are read in order, so a repair can follow edges without going
 * from page to page. A change that is made through the graph's store is copied too.
 */
#ifndef FLASH_PG_VACUUM_GRAPH_COPY_H
#define FLASH_PG_VACUUM_GRAPH_COPY_H

#include "pg/build/temp_file.h"
#include "pg/storage/graph.h"

/* A file of records, with a buffer for a run of them. */
typedef struct FlashRecords
{
	FlashTempFile file;
	size_t size;
	FlashNodeId count;
	uint8 *buffer;
	FlashNodeId first; /* of those in the buffer */
	FlashNodeId end;
	bool is_dirty;
} FlashRecords;

typedef struct FlashCodeRecord
{
	uint8 level;
	bool is_member;
	uint16 padding;
	uint8 code[FLEXIBLE_ARRAY_MEMBER];
} FlashCodeRecord;

typedef struct FlashGraphCopy
{
	FlashGraph graph; /* first, so that its store's methods can find the rest */
	const FlashStoreMethods *pages;
	FlashStoreMethods methods;
	FlashNodeId written_id;
	const FlashNode *written;
	FlashNode *scratch;

	FlashStore lists; /* for reading only. Its nodes end after their ids, and have no code. */
	FlashRecords list_records;
	FlashRecords code_records;
} FlashGraphCopy;

/* Open the current generation, with nothing copied yet. */
extern void flash_graph_copy_open(FlashGraphCopy *copy, Relation index);
extern void flash_graph_copy_close(FlashGraphCopy *copy);

/*
 * Copy a page's nodes, from an image that is not locked, or free slots if that is NULL. A block is
 * either copied again, or is the first that has not been. Only the lists are copied unless `codes`.
 */
extern void flash_copy_page(FlashGraphCopy *copy, BlockNumber block, const char *page, bool codes);

/* Call this before the files are read in another way. */
extern void flash_graph_copy_flush(FlashGraphCopy *copy);

/* The list of a node that has been copied, until the next call. */
static inline const FlashNode *
flash_copied_list(FlashGraphCopy *copy, FlashNodeId id)
{
	return flash_read(&copy->lists, id);
}

#endif
