#include "postgres.h"

#include "access/xlog.h"

#include "core/graph/repair.h"
#include "pg/scan/prune.h"
#include "pg/storage/directory_write.h"
#include "pg/storage/lock.h"

static int
compare_tids(const void *a, const void *b)
{
	return ItemPointerCompare((ItemPointer) a, (ItemPointer) b);
}

/*
 * VACUUM may have given a noted TID to a new row before the lock was taken. So the table is asked
 * again. While the TID is in a node and VACUUM is locked out, its answer stands.
 */
static int
list_pruned_rows(FlashGraph *graph, FlashReranker *reranker, FlashNodeId id,
				 ItemPointerData *pruned)
{
	FlashRowId rows[FLASH_MAX_NODE_ROWS];
	int count = flash_node_rows(&graph->store.layout, flash_read(&graph->store, id), rows);
	int found = 0;

	flash_release(&graph->store);
	for (int i = 0; i < count; i++)
	{
		pruned[found] = flash_tid_from_row(rows[i]);
		found += bsearch(&pruned[found], reranker->pruned, reranker->pruned_count,
						 sizeof(ItemPointerData), compare_tids) != NULL &&
				 flash_row_is_pruned(reranker, pruned[found]);
	}
	return found;
}

/* Inserts may have added rows since, and other scans may have removed some. */
static void
remove_rows(FlashGraph *graph, FlashNodeId id, const ItemPointerData *pruned, int pruned_count)
{
	FlashNode *node = flash_write(&graph->store, id);
	FlashRowId rows[FLASH_MAX_NODE_ROWS];
	int count = flash_node_rows(&graph->store.layout, node, rows);
	int kept = 0;

	for (int i = 0; i < count; i++)
	{
		bool is_pruned = false;

		for (int j = 0; j < pruned_count; j++)
			is_pruned |= memcmp(&rows[i], &pruned[j], sizeof(FlashRowId)) == 0;
		if (!is_pruned)
			rows[kept++] = rows[i];
	}
	if (kept < count)
		flash_keep_rows(&graph->store.layout, node, rows, kept);
	graph->store.methods->release(&graph->store, kept < count);
	flash_directory_refresh(graph, id, 1);
}

static void
prune_finds(FlashGraph *graph, const FlashSearch *search, FlashReranker *reranker)
{
	qsort(reranker->pruned, reranker->pruned_count, sizeof(ItemPointerData), compare_tids);
	for (size_t i = 0; i < search->finds.count; i++)
	{
		ItemPointerData pruned[FLASH_MAX_NODE_ROWS];
		int count;

		flash_poll();
		if ((count = list_pruned_rows(graph, reranker, search->finds.items[i].id, pruned)) > 0)
			remove_rows(graph, search->finds.items[i].id, pruned, count);
	}
	flash_graph_unpin(graph);
}

/* A scan may be run by an index's expression, during a training. */
void
flash_prune_nodes(FlashGraph *graph, const FlashSearch *search, FlashReranker *reranker)
{
	if (!RecoveryInProgress() &&
		!flash_holds_lock(graph->index, FLASH_LOCK_MAINTENANCE, ExclusiveLock) &&
		ConditionalLockPage(graph->index, FLASH_LOCK_MAINTENANCE, ShareLock))
	{
		if (!flash_graph_is_superseded(graph))
			prune_finds(graph, search, reranker);
		UnlockPage(graph->index, FLASH_LOCK_MAINTENANCE, ShareLock);
	}
	reranker->pruned_count = 0;
}
