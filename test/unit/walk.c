/* The walk and the descent, on paths laid out by hand. */
#include "core/build/arena.h"
#include "core/graph/descent.h"
#include "core/graph/walk.h"
#include "support/tap.h"

#define CODE_BYTES 4

/* A node's distance is the first byte of its code. */
static uint8_t table[2 * CODE_BYTES * FLASH_CENTROIDS] = {0, 1, 2,  3,  4,  5,  6,  7,
														  8, 9, 10, 11, 12, 13, 14, 15};

static FlashDistanceComputer computer;

/* Node i has id i * stride, an edge to the next, and a link to id i. */
static FlashArena
make_path(const uint8_t *distances, int count, int level, FlashNodeId stride)
{
	FlashLayout layout = flash_layout((FlashNodeFormat){
		.capacity = 4, .code_bytes = CODE_BYTES, .sketch = flash_centred_format(32)});
	void *memory = calloc(1, flash_arena_size(&layout, count * stride));
	FlashArena arena;

	flash_arena_create(memory, count * stride);
	flash_arena_attach(&arena, memory, &layout);
	arena.store.methods->swap_entry(&arena.store, level, FLASH_NO_NODE, 0);
	for (int i = 0; i < count; i++)
	{
		FlashNode *node = flash_write(&arena.store, i * stride);

		flash_node_init_above(&layout, node, level, i, (FlashRowId){0},
							  (uint8_t[CODE_BYTES]){distances[i]});
		node->role = FLASH_NODE_MEMBER;

		node->count = i + 1 < count;
		flash_node_ids(&layout, node)[0] = (i + 1) * stride;
		flash_node_block(&layout, node)[0] = distances[(i + 1) % count];
		flash_commit(&arena.store);
	}
	return arena;
}

/* These are the strides at which a build links its first rows. */
static void
test_strided_ids(void)
{
	static const uint8_t distances[] = {11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0};

	for (FlashNodeId stride = 1; stride <= 32768; stride *= FLASH_FANOUT)
	{
		FlashArena arena = make_path(distances, LENGTH(distances), 0, stride);
		FlashWalk walk;

		flash_walk_init(&walk, &arena.store, &computer, 16);
		flash_walk_begin(&walk, table, 0, FLASH_NO_NODE);
		flash_walk_from(&walk, 0);
		EXPECT_EQUAL(walk.hop_count, LENGTH(distances));
		flash_walk_free(&walk);
		free(arena.header);
	}
	flash_report("a walk tells apart ids that lie at wide, even strides");
}

static void
test_descent(void)
{
	static const uint8_t distances[] = {12, 8, 9, 3, 10, 11, 1, 2};
	static const FlashNodeId ends[] = {[1] = 1, [2] = 3, [3] = 3, [4] = 3, [5] = 6};
	FlashArena arena = make_path(distances, LENGTH(distances), 1, 1);

	EXPECT_EQUAL(flash_descend(&arena.store, &computer, table, 0), ends[1]);
	for (int ef = 1; ef < LENGTH(ends); ef++)
	{
		FlashShortlist list = flash_descend_widely(&arena.store, &computer, table, 0, ef);

		EXPECT_EQUAL(list.places[0].below, ends[ef]);
		EXPECT_EQUAL(list.count, ef);
		for (int i = 0; i < list.count; i++)
			EXPECT_EQUAL(list.places[i].distance, distances[list.places[i].id]);
	}
	free(arena.header);
	flash_report("a wider descent gets past nodes that lead away at first, and offers more starts");
}

int
main(void)
{
	const FlashKernels *kernels = flash_kernels(FLASH_SIMD_AUTO);

	computer = (FlashDistanceComputer){
		.kernels = kernels, .code_bytes = CODE_BYTES, .measure = kernels->lookup};
	test_strided_ids();
	test_descent();
	return flash_finish();
}
