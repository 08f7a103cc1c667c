/* A graph on a table, built, added to and vacuumed in the order that a server keeps. */
#ifndef FLASH_TEST_INDEX_H
#define FLASH_TEST_INDEX_H

#include "core/build/bulk.h"
#include "guard.h"
#include "table.h"

typedef struct FlashIndex
{
	const FlashTable *table;
	bool *visible; /* for each row */
	void *memory;
	FlashNodeId slots;
	FlashNodeId next_slot; /* where the search for a free one goes on */
	FlashLayers layers;
	FlashGuard guard;
	FlashStore *store;
	FlashLinker linker;
} FlashIndex;

/* What an audit counted on layer 0, and the nodes of any layer that its entry does not reach. */
typedef struct FlashCensus
{
	int rows;
	int members;
	int twins;
	int tombstones;
	int edges;
	int unreachable;
} FlashCensus;

static inline FlashRowId
flash_row_id(int row)
{
	return (FlashRowId){{(uint16_t) (row >> 16), (uint16_t) row, 1}};
}

static inline int
flash_row_number(FlashRowId row)
{
	return row.words[0] << 16 | row.words[1];
}

/* Look at a node without holding it. */
extern const FlashNode *flash_index_node(FlashIndex *index, FlashNodeId id);

/* An empty index, with room for all the table's rows. */
extern FlashIndex *flash_index_create(const FlashTable *table, int capacity, int ef);

/* Store the first `rows` in locality order, unlinked, and make the layers. */
extern void flash_index_place(FlashIndex *index, int rows);

/* Store one row in the slot of its number, unlinked. */
extern void flash_index_store(FlashIndex *index, int row);

/* Create an index, and place and link all rows. */
extern FlashIndex *flash_index_build(const FlashTable *table, int capacity, int ef);

/* Threads may do this at once, each with a linker and a store of its own. */
extern void flash_index_insert(FlashIndex *index, FlashLinker *linker, int row);

/* The two halves of removing the rows that are not visible. */
extern void flash_index_bury(FlashIndex *index);
extern void flash_index_repair(FlashIndex *index);

/* Expect sound lists, links and entries, and one node for each visible row. */
extern FlashCensus flash_index_audit(FlashIndex *index);

#endif
