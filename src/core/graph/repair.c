#include "core/graph/repair.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/graph/inherit.h"

void
flash_node_bury(FlashNode *node)
{
	bool leads_to_twins =
		node->level == 0 && node->role == FLASH_NODE_MEMBER && node->link != FLASH_NO_NODE;

	node->further_rows = 0;
	node->state = leads_to_twins ? FLASH_NODE_TOMBSTONE : FLASH_NODE_DEAD;
}

/* Layers are tested on the way down, because damage could close the links into a loop. */
bool
flash_stands_on_gone_node(const FlashLinker *linker, FlashNodeId id)
{
	for (int above = FLASH_MAX_LEVELS;;)
	{
		const FlashNode *node = flash_read(linker->store, id);
		int level = node->level;

		id = node->link;
		flash_release(linker->store);
		if (level == 0 || level >= above)
			return false;
		if (id == FLASH_NO_NODE || flash_bit_test_below(linker->gone, linker->gone_limit, id))
			return true;
		if (level == 1)
			return false;
		above = level;
	}
}

static FlashNodeId
next_twin(FlashStore *store, FlashNodeId id, bool *dead)
{
	const FlashNode *node;
	FlashNodeId next;

	flash_poll();
	node = flash_read(store, id);
	next = node->level == 0 && node->state != FLASH_NODE_FREE ? node->link : FLASH_NO_NODE;
	*dead = node->state == FLASH_NODE_DEAD || node->state == FLASH_NODE_FREE;
	flash_release(store);
	return next;
}

/*
 * Inserts only ever change a head's link, so a swap that fails is tried again from there. The
 * steps are counted because damage could close a chain into a loop.
 */
bool
flash_repair_twins(FlashStore *store, FlashNodeId head)
{
	uint64_t steps = 4 * (uint64_t) store->methods->limit(store);
	FlashNodeId previous = head;
	FlashNode *node;
	bool dead;

	while (previous != FLASH_NO_NODE && steps-- > 0)
	{
		FlashNodeId first = next_twin(store, previous, &dead);
		FlashNodeId living = first;

		for (; living != FLASH_NO_NODE && steps > 0; steps--)
		{
			FlashNodeId next = next_twin(store, living, &dead);

			if (!dead)
				break;
			living = next;
		}
		if (living != first)
		{
			node = flash_write(store, previous);
			if (node->link != first)
			{
				flash_release(store);
				continue;
			}
			node->link = living;
			flash_commit(store);
		}
		previous = living;
	}

	node = flash_write(store, head);
	dead = node->state == FLASH_NODE_TOMBSTONE && node->link == FLASH_NO_NODE;
	if (dead)
		node->state = FLASH_NODE_DEAD;
	store->methods->release(store, dead);
	return dead;
}

int
flash_count_lost_edges(const FlashLinker *linker, const FlashNode *node)
{
	const FlashNodeId *ids = flash_node_ids(&linker->store->layout, node);
	int lost = 0;

	for (int lane = 0; lane < node->count; lane++)
		lost += flash_bit_test_below(linker->gone, linker->gone_limit, ids[lane]);
	return lost;
}

/* A few lost edges are continued to where they led; a list that lost many is searched for anew. */
bool
flash_repair_edges(FlashLinker *linker, FlashNodeId id)
{
	FlashStore *store = linker->store;
	FlashNodeId ids[FLASH_MAX_NEIGHBOURS];
	const FlashNode *node = flash_read(store, id);
	int count = node->count;
	int lost = flash_count_lost_edges(linker, node);

	memcpy(ids, flash_node_ids(&store->layout, node), sizeof(FlashNodeId) * count);
	flash_release(store);
	if (3 * lost > count)
	{
		flash_relink(linker, id, FLASH_FROM_SELF);
		return true;
	}

	flash_linker_take(linker, id);
	flash_walk_begin(&linker->walk, linker->table, linker->level, id);
	linker->selector.count = 0;
	for (int lane = 0; lane < count; lane++)
		if (flash_bit_test_below(linker->gone, linker->gone_limit, ids[lane]))
			flash_inherit_from_dead(&linker->walk, &linker->selector, ids[lane], ids, count);
	flash_select_edges(&linker->selector, flash_write(store, id), linker->gone, linker->gone_limit,
					   FLASH_MAX(count - lost, FLASH_MIN(count, linker->rule.fill)));
	flash_commit(store);
	return false;
}
