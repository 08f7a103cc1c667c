#include "core/graph/reach.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Attaching one node can displace the only edge to another, so the repair is repeated. */
#define MAX_ROUNDS 4

static void
mark(FlashReach *reach, FlashNodeId id)
{
	if (id < reach->limit && !flash_bit_test(reach->reached, id))
	{
		flash_bit_set(reach->reached, id);
		flash_bit_set(reach->waiting, id);
		reach->waiting_count++;
	}
}

static void
mark_targets(FlashReach *reach, const FlashNode *node)
{
	for (int lane = 0; lane < node->count; lane++)
		mark(reach, flash_node_ids(&reach->store->layout, node)[lane]);
	if (node->level == 0)
		mark(reach, node->link);
}

static void
follow(FlashReach *reach, FlashNodeId id)
{
	const FlashNode *node;

	flash_poll();
	node = flash_read(reach->store, id);
	if (node == NULL)
		return;
	if (node->state != FLASH_NODE_FREE)
		mark_targets(reach, node);
	flash_release(reach->store);
}

/* Passes in id order, rather than a queue, need little memory and read pages in sequence. */
static void
spread(FlashReach *reach, FlashNodeId start)
{
	FlashStore *store = reach->store;
	size_t words = reach->limit / 64 + 1;

	for (size_t word = start / 64; reach->waiting_count > 0; word = word + 1 < words ? word + 1 : 0)
		for (uint64_t *waiting = &reach->waiting[word]; *waiting != 0;)
		{
			FlashNodeId ids[FLASH_BEAM];
			int count = 0;

			for (; *waiting != 0 && count < FLASH_BEAM; *waiting &= *waiting - 1)
				ids[count++] = (FlashNodeId) (word * 64 + __builtin_ctzll(*waiting));
			reach->waiting_count -= count;
			store->methods->prefetch(store, ids, count, store->layout.block_offset);
			for (int i = 0; i < count; i++)
				follow(reach, ids[i]);
		}
}

void
flash_reach_init(FlashReach *reach, FlashStore *store)
{
	reach->store = store;
	reach->waiting_count = 0;
	reach->limit = store->methods->limit(store);
	reach->reached = flash_alloc_zero(flash_bitmap_bytes(reach->limit));
	reach->waiting = flash_alloc_zero(flash_bitmap_bytes(reach->limit));
	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
		mark(reach, store->methods->entry(store, level));
	spread(reach, 0);
}

void
flash_reach_add(FlashReach *reach, FlashNodeId id)
{
	mark(reach, id);
	spread(reach, id);
}

void
flash_reach_free(FlashReach *reach)
{
	flash_free(reach->reached);
	flash_free(reach->waiting);
}

static bool
is_member(FlashStore *store, FlashNodeId id)
{
	const FlashNode *node;
	bool member;

	flash_poll();
	node = flash_peek(store, id);
	if (node == NULL)
		return false;
	member = flash_node_takes_edges(node, node->level);
	flash_release(store);
	return member;
}

static uint64_t
attach_round(FlashStore *lists, FlashLinker *linker)
{
	FlashReach reach;
	uint64_t attached = 0;

	flash_reach_init(&reach, lists);
	for (FlashNodeId id = 0; id < reach.limit; id++)
		if (!flash_bit_test(reach.reached, id) && is_member(lists, id))
			attached += flash_attach(linker, id);
	flash_reach_free(&reach);
	return attached;
}

uint64_t
flash_attach_unreachable_in(FlashStore *lists, FlashLinker *linker)
{
	uint64_t first = attach_round(lists, linker);
	uint64_t last = first;

	for (int round = 1; round < MAX_ROUNDS && last > 0; round++)
		last = attach_round(lists, linker);
	return first;
}
