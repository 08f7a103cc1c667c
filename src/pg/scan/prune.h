/*
 * Taking out of the index the rows that a scan has found to be gone, as a B-tree does, so that
 * later scans need not fetch them until VACUUM comes.
 */
#ifndef FLASH_PG_SCAN_PRUNE_H
#define FLASH_PG_SCAN_PRUNE_H

#include "core/search/search.h"
#include "pg/storage/graph.h"
#include "pg/table/rerank.h"

/*
 * Remove the rows that the reranker has noted from the nodes that the walk has met, if that can be
 * done at once. The notes are dropped in any case.
 */
extern void flash_prune_nodes(FlashGraph *graph, const FlashSearch *search,
							  FlashReranker *reranker);

#endif
