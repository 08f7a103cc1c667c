#include "core/graph/store.h"

#include <string.h>

#include "core/graph/node_rows.h"

static inline void
set_all_but_code(const FlashStore *store, FlashNode *owner, int lane, const FlashCandidate *edge)
{
	flash_node_ids(&store->layout, owner)[lane] = edge->id;
	flash_set_lane(owner->diverse, lane, edge->diverse);
	if (store->keeps_lengths)
		flash_edge_lengths(store, owner)[lane] = edge->distance;
}

void
flash_set_edge(const FlashStore *store, const FlashKernels *kernels, FlashNode *owner, int lane,
			   const FlashCandidate *edge)
{
	const FlashLayout *layout = &store->layout;

	if (!layout->compact)
		flash_block_put(kernels, flash_node_block(layout, owner), lane, edge->code,
						layout->code_bytes);
	set_all_but_code(store, owner, lane, edge);
}

/* An edge that stays keeps its lane where it can, so that little of the node changes. */
void
flash_set_edges(const FlashStore *store, const FlashKernels *kernels, FlashNode *owner,
				const FlashCandidate *edges, int count)
{
	const FlashLayout *layout = &store->layout;
	FlashNodeId *ids = flash_node_ids(layout, owner);
	uint32_t taken[FLASH_MAX_GROUPS] = {0};
	int lanes[FLASH_MAX_NEIGHBOURS];
	const uint8_t *codes[FLASH_MAX_NEIGHBOURS];
	FlashRowId further[FLASH_MAX_NODE_ROWS];

	if (store->keeps_lengths)
		memset(flash_edge_lengths(store, owner), 0, flash_lengths_size(layout));
	for (int i = 0; i < count; i++)
		if ((lanes[i] = flash_find_lane(ids, FLASH_MIN(owner->count, count), edges[i].id)) >= 0)
			flash_set_lane(taken, lanes[i], true);
	for (int i = 0, spare = 0; i < count; i++)
	{
		while (lanes[i] < 0 && flash_lane_is_set(taken, spare))
			spare++;
		if (lanes[i] < 0)
			lanes[i] = spare++;
		set_all_but_code(store, owner, lanes[i], &edges[i]);
		codes[lanes[i]] = edges[i].code;
	}

	/* Filling clears the rest of a batch, where further rows may lie. */
	flash_get_further_rows(layout, owner, further);
	if (!layout->compact)
		flash_block_fill(kernels, flash_node_block(layout, owner), codes, count,
						 layout->code_bytes);
	flash_node_set_count(owner, count);
	if (owner->further_rows > 0)
		flash_set_further_rows(layout, owner, further, owner->further_rows);
}
