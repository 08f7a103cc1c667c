/* An arena in any number of parts, each allocated alone so that ASan sees a node that strays. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "core/build/arena.h"
#include "support/tap.h"

static void
fill_and_verify(FlashStore *store, FlashNodeId nodes)
{
	const FlashLayout *layout = &store->layout;

	for (FlashNodeId id = 0; id < nodes; id++)
	{
		FlashNode *node = flash_write(store, id);

		memset(flash_edge_lengths(store, node), 0xff, flash_lengths_size(layout));
		memset(node, 0xff, layout->size);
		node->link = id;
		flash_commit(store);
	}
	for (FlashNodeId id = 0; id < nodes; id++)
	{
		const FlashNode *node = flash_read(store, id);

		EXPECT_EQUAL(node->link, id);
		EXPECT((uintptr_t) flash_node_block(layout, node) % 64 == 0);
		flash_release(store);
	}
	EXPECT_EQUAL(store->methods->limit(store), nodes);
	EXPECT(store->methods->entry(store, 0) == FLASH_NO_NODE);
}

static void
test_parts(const FlashLayout *layout, FlashNodeId nodes, int parts)
{
	void *memory[FLASH_ARENA_STRIPES] = {0};
	FlashArena arena;

	for (int part = 0; part < parts; part++)
		memory[part] = malloc(flash_arena_part_size(layout, nodes, part, parts));
	flash_arena_create(memory[0], nodes);
	flash_arena_attach_parts(&arena, memory, parts, layout);
	fill_and_verify(&arena.store, nodes);
	for (int part = 0; part < parts; part++)
		free(memory[part]);
}

static void
test_shares(const FlashLayout *layout, FlashNodeId nodes, int parts)
{
	double whole = (double) flash_arena_size(layout, nodes);
	double sum = 0;

	for (int part = 0; part < parts; part++)
	{
		double size = (double) flash_arena_part_size(layout, nodes, part, parts);

		EXPECT_NEAR(size / whole, 1.0 / parts, 0.03);
		sum += size;
	}
	EXPECT_NEAR(sum, whole, 64 * parts);
}

int
main(void)
{
	const FlashNodeId sizes[] = {1, 127, 128, 129, 1000, 4096, 4097};
	const int parts[] = {1, 2, 3, 33, FLASH_ARENA_STRIPES};
	FlashLayout layout = flash_layout((FlashNodeFormat){.capacity = 8, .code_bytes = 16});

	for (int size = 0; size < LENGTH(sizes); size++)
		for (int i = 0; i < LENGTH(parts); i++)
			test_parts(&layout, sizes[size], parts[i]);
	flash_report("every node has aligned room of its own, however many parts there are");

	for (int i = 0; i < LENGTH(parts); i++)
	{
		test_shares(&layout, 300000, parts[i]);
		test_shares(&layout, FLASH_NO_NODE - 1, parts[i]);
	}
	flash_report("parts are about equal, and together no larger than one");
	return flash_finish();
}
