#include "core/graph/repair.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/graph/inherit.h"
#include "core/graph/node_rows.h"

/* Near replacements tried for each lost edge. */
#define SUBSTITUTES 4

/* Ids share these bits, so about one heir in a hundred is passed over. */
#define MET_BITS 16384

/* The living neighbours of a dead node, measured from one that is losing its edge to it. */
typedef struct Heirs
{
	uint64_t met[MET_BITS / 64]; /* hashed ids, of the node's neighbours and all heirs so far */
	int count;
	FlashNodeId ids[FLASH_MAX_LANES];
	const uint8_t *codes[FLASH_MAX_LANES];
	uint16_t distances[FLASH_MAX_LANES];
} Heirs;

void
flash_node_bury(FlashNode *node)
{
	bool leads_to_twins =
		node->level == 0 && node->role == FLASH_NODE_MEMBER && node->link != FLASH_NO_NODE;

	node->further_rows = 0;
	node->state = leads_to_twins ? FLASH_NODE_TOMBSTONE : FLASH_NODE_DEAD;
}

void
flash_keep_rows(const FlashLayout *layout, FlashNode *node, const FlashRowId *rows, int count)
{
	if (count == 0)
	{
		flash_node_bury(node);
		return;
	}
	node->row = rows[0];
	flash_set_further_rows(layout, node, rows + 1, count - 1);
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

static void
measure_heirs(FlashLinker *linker, Heirs *heirs, int count)
{
	const FlashDistanceComputer *computer = linker->computer;

	if (computer->measure_code != NULL)
	{
		for (int i = 0; i < count; i++)
			heirs->distances[i] = (uint16_t) computer->measure_code(linker->table, heirs->codes[i]);
		return;
	}
	flash_block_fill(computer->kernels, linker->selector.block, heirs->codes, count,
					 computer->code_bytes);
	flash_measure_block(computer, linker->table, linker->selector.block, count, heirs->distances);
}

/* Returns false if it was met before. */
static inline bool
meet(Heirs *heirs, FlashNodeId id)
{
	bool is_new = !flash_bit_test(heirs->met, id % MET_BITS);

	flash_bit_set(heirs->met, id % MET_BITS);
	return is_new;
}

/* The dead node itself is measured too, and its distance returned. */
static int
find_heirs(FlashLinker *linker, FlashRemains *remains, const FlashNode *node, FlashNodeId dead,
		   Heirs *heirs)
{
	FlashNodeId fresh[FLASH_MAX_NEIGHBOURS];
	int fresh_count = 0;
	const uint8_t *dead_code = remains->code(remains, dead, node->level);
	int count = 0;
	const FlashNodeId *ids = remains->neighbours(remains, dead, &count);

	heirs->count = 0;
	if (dead_code == NULL || ids == NULL)
		return FLASH_FAR;
	for (int i = 0; i < count; i++)
	{
		bool is_gone = flash_bit_test_below(linker->gone, linker->gone_limit, ids[i]);

		fresh[fresh_count] = ids[i];
		fresh_count += meet(heirs, ids[i]) && !is_gone;
	}
	for (int i = 0; i < fresh_count; i++)
		if ((heirs->codes[heirs->count] = remains->code(remains, fresh[i], node->level)) != NULL)
			heirs->ids[heirs->count++] = fresh[i];
	heirs->codes[heirs->count] = dead_code;
	measure_heirs(linker, heirs, heirs->count + 1);
	return heirs->distances[heirs->count];
}

static void
adopt(FlashLinker *linker, Heirs *heirs, int heir)
{
	if (linker->selector.count < linker->walk.max_hops)
		flash_selector_add(
			&linker->selector,
			(FlashCandidate){heirs->ids[heir], heirs->distances[heir], false, heirs->codes[heir]});
	heirs->count--;
	heirs->ids[heir] = heirs->ids[heirs->count];
	heirs->codes[heir] = heirs->codes[heirs->count];
	heirs->distances[heir] = heirs->distances[heirs->count];
}

/* Take the nearest `wanted` heirs, the bridges, and whatever stands where the dead node did. */
static void
inherit(FlashLinker *linker, Heirs *heirs, int dead_distance, int wanted)
{
	int enough = linker->selector.count + wanted;
	int far = flash_scale_distance(linker->computer, dead_distance, FLASH_BRIDGE_FACTOR);

	while (heirs->count > 0 && linker->selector.count < enough)
	{
		int nearest = 0;

		for (int i = 1; i < heirs->count; i++)
			nearest = heirs->distances[i] < heirs->distances[nearest] ? i : nearest;
		adopt(linker, heirs, nearest);
	}
	for (int i = heirs->count - 1; i >= 0; i--)
		if (heirs->distances[i] > far || heirs->distances[i] == dead_distance)
			adopt(linker, heirs, i);
}

/* A list that has lost everything, as that of a promoted twin, takes its heirs' whole lists. */
bool
flash_mend_edges(FlashLinker *linker, FlashRemains *remains, FlashNodeId id, FlashNode *node)
{
	const FlashLayout *layout = &linker->store->layout;
	const FlashNodeId *ids = flash_node_ids(layout, node);
	int lost = flash_count_lost_edges(linker, node);
	int kept = node->count - lost;
	int fill = kept > 0 ? FLASH_MIN(node->count, linker->rule.fill) : linker->rule.fill;
	int wanted =
		kept > 0 ? SUBSTITUTES : FLASH_MAX(layout->capacity / FLASH_MAX(lost, 1), SUBSTITUTES);
	Heirs heirs;

	/* The far edges of an upper layer join the clusters, and near heirs must not crowd them out. */
	if (node->level > 0)
	{
		fill = layout->capacity;
		wanted = kept > 0 ? 1 : wanted;
	}
	linker->id = id;
	linker->level = node->level;
	memset(heirs.met, 0, sizeof(heirs.met));
	(void) meet(&heirs, id);
	for (int lane = 0; lane < node->count; lane++)
		(void) meet(&heirs, ids[lane]);
	linker->selector.count = 0;
	linker->computer->make_table(linker->computer, flash_node_code(layout, node), linker->table);
	for (int lane = 0; lane < node->count; lane++)
		if (flash_bit_test_below(linker->gone, linker->gone_limit, ids[lane]))
			inherit(linker, &heirs, find_heirs(linker, remains, node, ids[lane], &heirs), wanted);
	if (linker->selector.count < lost && kept < 2 * lost)
		return false;
	flash_select_edges(&linker->selector, node, linker->gone, linker->gone_limit,
					   FLASH_MAX(kept, fill));
	return true;
}
