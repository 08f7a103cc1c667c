#include "core/graph/inherit.h"

#include <string.h>

/* The nodes whose bridges a search inherits. */
#define DONORS 8

/* A donor's edges, measured from the node that inherits. */
typedef struct Legacy
{
	int count;
	FlashNodeId ids[FLASH_MAX_NEIGHBOURS];
	uint16_t distances[FLASH_MAX_LANES];
} Legacy;

static void
read_legacy(FlashWalk *walk, FlashNodeId donor, Legacy *legacy)
{
	const FlashLayout *layout = &walk->store->layout;
	const FlashNode *node = flash_read(walk->store, donor);

	legacy->count = flash_node_routes(node, walk->level) ? flash_node_count(node) : 0;
	memcpy(legacy->ids, flash_node_ids(layout, node), sizeof(FlashNodeId) * legacy->count);
	flash_measure_neighbours(walk->store, walk->computer, walk->table, node, legacy->count,
							 legacy->distances);
	flash_release(walk->store);
}

static void
adopt_bridges(FlashWalk *walk, FlashSelector *selector, const Legacy *legacy, int near)
{
	int far = flash_scale_distance(walk->computer, near, FLASH_BRIDGE_FACTOR);

	for (int lane = 0; lane < legacy->count; lane++)
		if (legacy->distances[lane] > far)
			flash_walk_adopt(walk, selector, legacy->ids[lane]);
}

void
flash_inherit_bridges(FlashWalk *walk, FlashSelector *selector)
{
	FlashNodeId donors[DONORS];
	int count = flash_walk_nearest(walk, donors, DONORS);
	Legacy legacy;

	for (int i = 0; i < count; i++)
	{
		read_legacy(walk, donors[i], &legacy);
		adopt_bridges(walk, selector, &legacy, flash_walk_radius(walk));
	}
}
