#include "core/graph/sharing.h"

#include <string.h>

#include "core/graph/node_rows.h"

/*
 * Nodes to look at. With fewer, more rows whose code is a common one would miss their node; with
 * more, a new row in a tight cluster would read more of its twins in vain.
 */
#define MAX_TRIES 16

/* A tombstone counts too, so that the twin which took over from it can go in time. */
static bool
is_equal(const FlashLayout *layout, const FlashNode *node, const FlashPayload *payload)
{
	return (flash_node_holds_row(node) || flash_node_takes_edges(node, 0)) &&
		   memcmp(flash_node_sketch(layout, node), flash_payload_sketch(payload),
				  layout->size - layout->sketch_offset) == 0;
}

static bool
has_room(const FlashLayout *layout, const FlashNode *node)
{
	return node->further_rows < flash_further_room(layout, node->role);
}

static void
append_row(FlashLinker *linker, FlashNode *node, FlashRowId row)
{
	const FlashLayout *layout = &linker->store->layout;
	int count = node->further_rows + 1;
	FlashRowId rows[FLASH_MAX_NODE_ROWS];

	while (node->count + flash_further_lanes(layout, count) > layout->capacity)
		flash_drop_weakest_edge(&linker->selector, node);
	flash_get_further_rows(layout, node, rows);
	rows[count - 1] = row;
	flash_set_further_rows(layout, node, rows, count);
}

bool
flash_share_node(FlashLinker *linker, FlashNodeId id, const FlashPayload *payload)
{
	FlashNode *node = flash_write(linker->store, id);

	if (!is_equal(&linker->store->layout, node, payload) || !has_room(&linker->store->layout, node))
	{
		flash_release(linker->store);
		return false;
	}
	if (node->state == FLASH_NODE_LIVE)
		append_row(linker, node, payload->row);
	else
		node->row = payload->row;
	node->state = FLASH_NODE_LIVE;
	flash_commit(linker->store);
	return true;
}

/* Different codes can be at distance zero too, so every such candidate has its turn. */
FlashNodeId
flash_find_equal_node(FlashLinker *linker, const FlashPayload *payload)
{
	const FlashSelector *selector = &linker->selector;
	int tries = MAX_TRIES;

	for (int i = 0; i < selector->count && selector->candidates[i].distance == 0; i++)
		for (FlashNodeId id = selector->candidates[i].id; id != FLASH_NO_NODE && tries > 0; tries--)
		{
			const FlashNode *node = flash_read(linker->store, id);
			bool is_same = is_equal(&linker->store->layout, node, payload);
			bool is_fit = is_same && has_room(&linker->store->layout, node);
			FlashNodeId next =
				node->state != FLASH_NODE_FREE && node->level == 0 ? node->link : FLASH_NO_NODE;

			flash_release(linker->store);
			linker->has_equal |= is_same;
			if (is_fit)
				return id;
			id = next;
		}
	return FLASH_NO_NODE;
}
