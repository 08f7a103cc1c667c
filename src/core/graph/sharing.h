/*
 * Letting a new row share a node that has the same sketch and keys, as the posting lists of a
 * B-tree do for equal keys. That is right even if the vectors differ: a node of its own would tell
 * a scan no more about the row, and each row is reranked by itself.
 */
#ifndef FLASH_CORE_GRAPH_SHARING_H
#define FLASH_CORE_GRAPH_SHARING_H

#include "core/graph/link.h"

/*
 * After flash_link_search(): a node that was found, or one of its first twins, that is equal and
 * has room for the row; or FLASH_NO_NODE.
 */
extern FlashNodeId flash_find_equal_node(FlashLinker *linker, const FlashPayload *payload);

/* Add the row to that node, in one change. Returns false if it has died or filled up since. */
extern bool flash_share_node(FlashLinker *linker, FlashNodeId id, const FlashPayload *payload);

#endif
