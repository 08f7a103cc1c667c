#include "postgres.h"

#include "access/xact.h"
#include "utils/memutils.h"

#include "pg/insert/batch.h"
#include "pg/insert/load.h"
#include "pg/storage/lock.h"

/* Rows that a transaction links at once. A batch of so few would save nothing. */
#define FULL_CREDIT 64

/*
 * Only a row that is searched for can share a node. So one row in FULL_CREDIT is, and each that
 * shares earns this credit. Rows are then linked at once for as long as a quarter of them share.
 */
#define CREDIT_FOR_SHARING 4

List *flash_loads = NIL;
bool flash_loads_are_closed = false;

static FlashLoad *
find_load(Relation index)
{
	ListCell *cell;

	foreach (cell, flash_loads)
	{
		FlashLoad *load = lfirst(cell);

		if (load->index == RelationGetRelid(index) && load->file == index->rd_rel->relfilenode)
			return load;
	}
	return NULL;
}

static FlashLoad *
begin_load(Relation index)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	FlashLoad *load = palloc(sizeof(FlashLoad));

	*load = (FlashLoad){
		.index = RelationGetRelid(index),
		.file = index->rd_rel->relfilenode,
		.creator = GetCurrentSubTransactionId(),
		.credit = FULL_CREDIT,
		.unlinked = palloc(sizeof(FlashNodeId) * FULL_CREDIT),
		.capacity = FULL_CREDIT,
	};

	/* The executor unlocks an index after each statement, and a commit must not wait for it. */
	LockRelationOid(load->index, RowExclusiveLock);
	flash_loads = lappend(flash_loads, load);
	MemoryContextSwitchTo(caller);
	return load;
}

static size_t
load_memory(void)
{
	return (size_t) maintenance_work_mem * 1024;
}

static FlashEffort
choose_effort(const FlashLoad *load, bool links_at_once)
{
	if (links_at_once || load->credit > 0 || flash_loads_are_closed)
		return FLASH_LINK;
	return load->rows % FULL_CREDIT == 0 ? FLASH_SHARE : FLASH_STORE;
}

/* A training has linked the nodes of earlier generations. */
static void
note_unlinked(FlashLoad *load, uint32 generation, FlashNodeId id)
{
	if (load->generation != generation)
		load->count = load->begun = 0;
	load->generation = generation;
	if (load->count == load->capacity)
	{
		load->unlinked = repalloc_huge(load->unlinked, sizeof(FlashNodeId) * 2 * load->capacity);
		load->capacity *= 2;
	}
	load->unlinked[load->count++] = id;
}

FlashLoad *
flash_load_row(Relation index, const Datum *values, const bool *is_null, ItemPointer tid,
			   bool links_at_once, FlashInsertion *insertion)
{
	FlashLoad *load = find_load(index);

	if (load == NULL)
		load = begin_load(index);
	*insertion = flash_insert_row(index, values, is_null, tid, choose_effort(load, links_at_once));
	if (insertion->generation.number == 0)
		return load;
	load->rows++;
	load->node_rows += !insertion->addition.is_shared;
	load->credit = Max(load->credit - 1, 0);
	if (insertion->addition.is_shared)
		load->credit = Min(load->credit + CREDIT_FOR_SHARING, FULL_CREDIT);
	if (insertion->addition.unlinked != FLASH_NO_NODE)
		note_unlinked(load, insertion->generation.number, insertion->addition.unlinked);
	return load;
}

/* The batches are of one size, as a small one would log the most for each row. */
static void
link_some(FlashLoad *load, FlashGraph *graph)
{
	FlashOptions options = flash_index_options(graph->index);
	FlashLinkRule rule = flash_rule_for(&options, &graph->meta.current, graph->model);
	size_t batches = FLASH_DIVIDE_UP(load->count, flash_batch_room(graph, load_memory()));

	flash_thaw_unless_training(graph->index, &graph->meta);
	if (load->begun > 0)
		flash_relink_batch(graph, rule, load->unlinked, load->begun);
	else
	{
		load->begun = FLASH_DIVIDE_UP(load->count, batches);
		flash_link_batch(graph, rule, load->unlinked, load->begun, load_memory());
	}
	flash_graph_unpin(graph);
	load->count -= load->begun;
	memmove(load->unlinked, load->unlinked + load->begun, sizeof(FlashNodeId) * load->count);
	load->begun = 0;
}

void
flash_link_load(Relation index)
{
	FlashLoad *load = find_load(index);

	while (load != NULL && load->count > 0)
	{
		MemoryContext context =
			AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw load", ALLOCSET_DEFAULT_SIZES);
		MemoryContext caller = MemoryContextSwitchTo(context);
		FlashGraph graph;

		flash_lock(index, FLASH_LOCK_BATCHES, ShareLock);
		flash_graph_open(&graph, index);
		if (graph.model != NULL && graph.meta.current.number == load->generation)
			link_some(load, &graph);
		else
			load->count = load->begun = 0;
		UnlockPage(index, FLASH_LOCK_BATCHES, ShareLock);
		MemoryContextSwitchTo(caller);
		MemoryContextDelete(context);
	}
}

void
flash_forget_loads(SubTransactionId first)
{
	ListCell *cell;

	foreach (cell, flash_loads)
	{
		FlashLoad *load = lfirst(cell);

		if (load->creator < first)
			continue;
		flash_loads = foreach_delete_current(flash_loads, cell);
		pfree(load->unlinked);
		pfree(load);
	}
}
