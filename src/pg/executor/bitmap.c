/*
 * A TIDBitmap hashes each page and then sorts them all, which for scattered rows takes several
 * times as long as a btree takes to find them. So btrees fill a FlashTidSet directly.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/nbtree.h"
#include "access/relscan.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "pg/base/compatibility.h"
#include "pg/executor/bitmap.h"

static void
add_page(FlashTidSet *set, BlockNumber block, const OffsetNumber *offsets, int count)
{
	CHECK_FOR_INTERRUPTS();
	if (count < 0)
		flash_tid_set_add(set, block, FLASH_WHOLE_BLOCK);
	for (int i = 0; i < count; i++)
		flash_tid_set_add(set, block, offsets[i]);
}

/* A lossy page has a negative count. */
static void
run_any(PlanState *node, FlashTidSet *set)
{
	TIDBitmap *bitmap = (TIDBitmap *) MultiExecProcNode(node);
#if PG_VERSION_NUM >= 180000
	TBMPrivateIterator *iterator = tbm_begin_private_iterate(bitmap);
	OffsetNumber offsets[TBM_MAX_TUPLES_PER_PAGE];

	for (TBMIterateResult page; tbm_private_iterate(iterator, &page);)
		add_page(set, page.blockno, offsets,
				 page.lossy ? -1 : tbm_extract_page_tuple(&page, offsets, lengthof(offsets)));
	tbm_end_private_iterate(iterator);
#else
	TBMIterator *iterator = tbm_begin_iterate(bitmap);

	for (const TBMIterateResult *page; (page = tbm_iterate(iterator)) != NULL;)
		add_page(set, page->blockno, page->offsets, page->ntuples);
	tbm_end_iterate(iterator);
#endif
	tbm_free(bitmap);
}

/* Take the row that the scan is on, and the others that it has found on the same leaf. */
static int
add_leaf(FlashTidSet *set, IndexScanDesc scan)
{
	BTScanPos leaf = &((BTScanOpaque) scan->opaque)->currPos;
	int first = leaf->itemIndex;

	for (int i = first; i <= leaf->lastItem; i++)
		flash_tid_set_add(set, ItemPointerGetBlockNumber(&leaf->items[i].heapTid),
						  ItemPointerGetOffsetNumber(&leaf->items[i].heapTid));
	pgstat_count_index_tuples(scan->indexRelation, leaf->lastItem - first);
	leaf->itemIndex = leaf->lastItem;
	return leaf->lastItem - first + 1;
}

/* The rescan has made the node evaluate its keys. A btree takes arrays of them whole. */
static bool
run_btree(BitmapIndexScanState *node, Relation table, double most_rows, FlashTidSet *set)
{
	IndexScanDesc scan = flash_index_beginscan(
		table, node->biss_RelationDesc, node->ss.ps.state->es_snapshot, node->biss_NumScanKeys, 0);
	double rows = 0;

	Assert(node->biss_NumArrayKeys == 0);
	if (node->ss.ps.instrument != NULL)
		InstrStartNode(node->ss.ps.instrument);
#if PG_VERSION_NUM >= 180000
	scan->instrument = &node->biss_Instrument;
#endif
	index_rescan(scan, node->biss_ScanKeys, node->biss_NumScanKeys, NULL, 0);
	while (rows <= most_rows && index_getnext_tid(scan, ForwardScanDirection) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		rows += add_leaf(set, scan);
	}
	index_endscan(scan);
	if (node->ss.ps.instrument != NULL)
		InstrStopNode(node->ss.ps.instrument, rows);
	return rows <= most_rows;
}

bool
flash_bitmap_is_btree(const PlanState *node)
{
	return IsA(node, BitmapIndexScanState) &&
		   ((const BitmapIndexScanState *) node)->biss_RelationDesc->rd_rel->relam == BTREE_AM_OID;
}

/* Blocks added since the snapshot was taken hold no row that it sees. */
FlashTidSet *
flash_run_bitmap(PlanState *node, Relation table, double most_rows)
{
	FlashTidSet *set = flash_tid_set_create(RelationGetNumberOfBlocks(table));

	ExecReScan(node);
	if (!flash_bitmap_is_btree(node))
		run_any(node, set);
	else if (!run_btree((BitmapIndexScanState *) node, table, most_rows, set))
	{
		flash_tid_set_free(set);
		return NULL;
	}
	return set;
}
