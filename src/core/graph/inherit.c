#include "core/graph/inherit.h"

#include <string.h>

/* The nodes whose bridges a search inherits. */
#define DONORS 8

/* An edge is a bridge if it leads this many times as far as what is near, in squared distance. */
#define BRIDGE_FACTOR 2

/* Near replacements tried for each lost edge. */
#define SUBSTITUTES 4

/* A donor's edges, measured from the node that inherits. */
typedef struct Legacy
{
	int donor_distance;
	int count;
	FlashNodeId ids[FLASH_MAX_NEIGHBOURS];
	uint16_t distances[FLASH_MAX_LANES];
} Legacy;

static void
read_legacy(FlashWalk *walk, FlashNodeId donor, Legacy *legacy)
{
	const FlashLayout *layout = &walk->store->layout;
	const FlashNode *node = flash_read(walk->store, donor);

	legacy->donor_distance =
		flash_measure_code(walk->computer, walk->table, flash_node_code(layout, node));
	legacy->count = flash_node_routes(node, walk->level) ? flash_node_count(node) : 0;
	memcpy(legacy->ids, flash_node_ids(layout, node), sizeof(FlashNodeId) * legacy->count);
	flash_measure_neighbours(walk->store, walk->computer, walk->table, node, legacy->count,
							 legacy->distances);
	flash_release(walk->store);
}

static void
adopt_bridges(FlashWalk *walk, FlashSelector *selector, const Legacy *legacy, int near)
{
	int far = flash_scale_distance(walk->computer, near, BRIDGE_FACTOR);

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

/* Remove the nearest edge, and return its target. */
static FlashNodeId
take_nearest(Legacy *legacy)
{
	FlashNodeId id;
	int best = 0;

	for (int lane = 1; lane < legacy->count; lane++)
		best = legacy->distances[lane] < legacy->distances[best] ? lane : best;
	id = legacy->ids[best];
	legacy->count--;
	legacy->ids[best] = legacy->ids[legacy->count];
	legacy->distances[best] = legacy->distances[legacy->count];
	return id;
}

void
flash_inherit_from_dead(FlashWalk *walk, FlashSelector *selector, FlashNodeId dead,
						const FlashNodeId *present, int count)
{
	int enough = selector->count + SUBSTITUTES;
	Legacy legacy;

	read_legacy(walk, dead, &legacy);
	while (legacy.count > 0 && selector->count < enough)
	{
		FlashNodeId id = take_nearest(&legacy);

		if (flash_find_lane(present, count, id) < 0)
			flash_walk_adopt(walk, selector, id);
	}
	adopt_bridges(walk, selector, &legacy, legacy.donor_distance);
}
