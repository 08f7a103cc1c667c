#include "core/graph/descent.h"

#include <string.h>

#include "core/base/arithmetic.h"

/* Nodes read on one layer, at most. A usual descent reads a few for each one that it keeps. */
#define MAX_READS 512

/* The distance of an entry, until it is read. */
#define UNKNOWN (-1)

/* The nodes met on a layer. */
typedef struct Crossing
{
	FlashShortlist unread;
	FlashShortlist kept; /* of those read, the nearest that still belong to the layer */
	FlashNodeId read[MAX_READS];
	int reads;
} Crossing;

static inline int
shortlist_bound(const FlashShortlist *list)
{
	return list->count < list->room ? FLASH_FAR : list->places[list->room - 1].distance;
}

static void
shortlist_add(FlashShortlist *list, FlashNodeId id, FlashNodeId below, int distance)
{
	int place = list->count;

	if (id == FLASH_NO_NODE)
		return;
	for (int i = 0; i < list->count; i++)
		if (list->places[i].id == id)
			return;
	for (; place > 0 && list->places[place - 1].distance > distance; place--)
		list->places[place] = list->places[place - 1];
	list->places[place] = (FlashPlace){id, below, distance};
	list->count = FLASH_MIN(list->count + 1, list->room);
}

static FlashPlace
shortlist_take(FlashShortlist *list)
{
	FlashPlace nearest = list->places[0];

	list->count--;
	memmove(list->places, list->places + 1, sizeof(FlashPlace) * list->count);
	return nearest;
}

static void
meet_node(Crossing *crossing, FlashNodeId id, int distance)
{
	if (flash_find_lane(crossing->read, crossing->reads, id) < 0)
		shortlist_add(&crossing->unread, id, FLASH_NO_NODE, distance);
}

/*
 * Read nodes of `level` until none is left that is nearer than those kept. An edge may be stale, so
 * a node counts only once it has been read and found to belong to the layer.
 */
static void
cross_layer(FlashStore *store, const FlashDistanceComputer *computer, uint8_t *table, int level,
			Crossing *crossing)
{
	const FlashLayout *layout = &store->layout;
	FlashShortlist *unread = &crossing->unread;
	uint16_t distances[FLASH_MAX_LANES];

	while (unread->count > 0 && crossing->reads < MAX_READS &&
		   unread->places[0].distance < shortlist_bound(&crossing->kept))
	{
		FlashPlace place = shortlist_take(unread);
		const FlashNode *node = flash_read(store, place.id);

		if (node == NULL)
			break;
		crossing->read[crossing->reads++] = place.id;
		if (flash_node_routes(node, level))
		{
			const uint8_t *code = flash_node_code(layout, node);
			int count = flash_node_count(node);

			if (place.distance == UNKNOWN)
				place.distance = flash_measure_code(computer, table, code);
			place.distance = flash_enter_node(computer, table, code, place.distance);
			if (node->link != FLASH_NO_NODE)
				shortlist_add(&crossing->kept, place.id, node->link, place.distance);
			flash_measure_block(computer, table, flash_neighbour_codes(store, node, count), count,
								distances);
			for (int lane = 0; lane < count; lane++)
				if (distances[lane] <
					FLASH_MIN(shortlist_bound(unread), shortlist_bound(&crossing->kept)))
					meet_node(crossing, flash_node_ids(layout, node)[lane], distances[lane]);
		}
		flash_release(store);
	}
}

FlashShortlist
flash_descend_widely(FlashStore *store, const FlashDistanceComputer *computer, uint8_t *table,
					 int level, int ef)
{
	Crossing crossing;
	FlashShortlist *kept = &crossing.kept;

	*kept = (FlashShortlist){.room = ef};
	crossing.unread.room = FLASH_MIN(ef + computer->descent_reserve, FLASH_MAX_DESCENT_EF);
	for (int layer = FLASH_MAX_LEVELS - 1; layer > level; layer--)
	{
		crossing.unread.count = crossing.reads = 0;
		for (int i = 0; i < kept->count; i++)
			meet_node(&crossing, kept->places[i].below, kept->places[i].distance);
		if (crossing.unread.count == 0)
			meet_node(&crossing, store->methods->entry(store, layer), UNKNOWN);
		kept->count = 0;
		cross_layer(store, computer, table, layer, &crossing);
	}
	return *kept;
}

FlashNodeId
flash_descend(FlashStore *store, const FlashDistanceComputer *computer, uint8_t *table, int level)
{
	FlashShortlist list = flash_descend_widely(store, computer, table, level, 1);

	return list.count > 0 ? list.places[0].below : store->methods->entry(store, level);
}

void
flash_focus_table(FlashStore *store, const FlashDistanceComputer *computer, uint8_t *table)
{
	FlashNodeId id =
		computer->focus != NULL ? flash_descend(store, computer, table, 0) : FLASH_NO_NODE;
	const FlashNode *node = id != FLASH_NO_NODE ? flash_read(store, id) : NULL;

	if (node == NULL)
		return;
	computer->focus(table, flash_node_code(&store->layout, node));
	flash_release(store);
}
