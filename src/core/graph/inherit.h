/*
 * Candidates taken from other nodes' lists rather than from a search.
 *
 * A search finds only near candidates. The long edges that bridge the gaps between clusters are
 * made while the graph is sparse, and so would die out as rows are replaced, unless they were
 * handed on. The selection rule then keeps each at the few nodes that face its target.
 */
#ifndef FLASH_CORE_GRAPH_INHERIT_H
#define FLASH_CORE_GRAPH_INHERIT_H

#include "core/graph/walk.h"

/* An edge is a bridge if it leads this many times as far as what is near, in squared distance. */
#define FLASH_BRIDGE_FACTOR 2

/* After a search: the edges that lead from the nearest nodes to far beyond its radius. */
extern void flash_inherit_bridges(FlashWalk *walk, FlashSelector *selector);

#endif
