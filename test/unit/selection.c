/* Neighbour selection, against the rule written out one pair of codes at a time. */
#include <math.h>
#include <string.h>

#include "core/coding/model.h"
#include "core/graph/selection.h"
#include "support/host.h"
#include "support/tap.h"
#include "support/vectors.h"

/* Node 0 owns the list. */
#define NODES 330

typedef struct World
{
	FlashModel model;
	FlashDistanceComputer computer;
	FlashStore store; /* of the one node, so it needs no methods */
	FlashSelector selector;
	FlashNode *owner;
	uint8_t *codes;
	uint64_t random;
} World;

/* The list that the owner should have, by node. */
typedef struct Edges
{
	bool present[NODES];
	bool diverse[NODES];
	int count;
} Edges;

static const uint8_t *
code_of(const World *world, int id)
{
	return world->codes + id * world->model.code_bytes;
}

static int
distance(const World *world, int a, int b)
{
	int code_bytes = world->model.code_bytes;
	const uint8_t *first = code_of(world, a);
	const uint8_t *second = code_of(world, b);
	int sum = 0;

	for (int s = 0; s < 2 * code_bytes; s++)
	{
		int i = s % code_bytes;
		int shift = s / code_bytes * 4;

		sum +=
			world->model.sdt[256 * s + 16 * (first[i] >> shift & 15) + (second[i] >> shift & 15)];
	}
	return sum;
}

/* The slack shortens the root of the owner's distance, which is then rounded down. */
static bool
occludes(const World *world, int kept, int candidate)
{
	float slack = world->selector.slack;
	int limit = distance(world, 0, candidate);

	if (slack > 0)
	{
		float root = fmaxf(sqrtf((float) limit) - slack, 0);

		limit = (int) (root * root);
	}
	return distance(world, kept, candidate) < limit;
}

static FlashCandidate
candidate_of(const World *world, int id)
{
	return (FlashCandidate){id, (uint16_t) distance(world, 0, id), false, code_of(world, id)};
}

static void
make_world(World *world, int code_bytes, int capacity, float slack)
{
	FlashVectors centroids = flash_vectors(FLASH_GAUSSIAN, FLASH_CENTROIDS, 4 * code_bytes);
	FlashCodebook codebook = {2 * code_bytes, 2, centroids.values};

	*world =
		(World){.model = {.methods = flash_codings[FLASH_CODING_PLAIN], .code_bytes = code_bytes},
				.random = capacity};
	world->model.sdt = flash_alloc(flash_table_size(code_bytes) * FLASH_CENTROIDS);
	flash_codebook_sdt(&codebook, world->model.sdt);
	world->model.table_size = flash_table_size(code_bytes);
	world->computer = flash_distance_computer(&world->model, flash_kernels(FLASH_SIMD_AUTO));
	world->store.layout = flash_layout((FlashNodeFormat){
		.capacity = capacity, .code_bytes = code_bytes, .sketch = flash_centred_format(32)});
	world->codes = flash_random_bytes(&world->random, (size_t) NODES * code_bytes, UINT8_MAX);
	world->owner = flash_alloc(world->store.layout.size);
	flash_node_init_above(&world->store.layout, world->owner, 0, FLASH_NO_NODE, (FlashRowId){0},
						  code_of(world, 0));
	flash_selector_init(&world->selector, &world->computer, &world->store, slack, NODES);
}

static void
expect_edges(const World *world, const Edges *edges)
{
	bool met[NODES] = {false};
	uint8_t code[FLASH_MAX_CODE_BYTES];

	EXPECT_EQUAL(world->owner->count, edges->count);
	for (int lane = 0; lane < world->owner->count; lane++)
	{
		FlashNodeId id = flash_node_ids(&world->store.layout, world->owner)[lane];

		EXPECT(edges->present[id] && !met[id]);
		EXPECT_EQUAL(world->owner->diverse[lane / 32] >> lane % 32 & 1, edges->diverse[id]);
		flash_block_get(flash_node_block(&world->store.layout, world->owner), lane, code,
						world->store.layout.code_bytes);
		EXPECT(memcmp(code, code_of(world, (int) id), world->store.layout.code_bytes) == 0);
		met[id] = true;
	}
}

/* Ties may fall in any order, so the selector's is taken, once it is seen to be a right one. */
static Edges
select_plainly(const World *world, const bool *offered, int fill)
{
	const FlashCandidate *candidates = world->selector.candidates;
	int count = world->selector.count;
	bool listed[NODES] = {false};
	Edges edges = {0};

	for (int i = 0; i < count; i++)
	{
		int id = (int) candidates[i].id;
		bool keep = edges.count < world->store.layout.capacity;

		EXPECT(!listed[id] && candidates[i].distance == distance(world, 0, id));
		EXPECT(i == 0 || candidates[i - 1].distance <= candidates[i].distance);
		listed[id] = true;
		for (int other = 1; other < NODES && keep; other++)
			keep = !edges.diverse[other] || !occludes(world, other, id);
		edges.present[id] = edges.diverse[id] = keep;
		edges.count += keep;
	}
	EXPECT(memcmp(listed, offered, sizeof(listed)) == 0);
	for (int i = 0; i < count && edges.count < fill; i++)
	{
		edges.count += !edges.present[candidates[i].id];
		edges.present[candidates[i].id] = true;
	}
	return edges;
}

/* Each round selects among new candidates and the last round's list, some of which is gone. */
static void
test_select(World *world)
{
	static const int counts[] = {0, 1, 33, 300, 5, 32, 0, 64};
	Edges edges = {0};

	for (int round = 0; round < LENGTH(counts); round++)
	{
		uint64_t gone[NODES / 64 + 1] = {0};
		int fill = world->store.layout.capacity * (round % 3) / 2;
		bool offered[NODES];
		int chosen;

		for (int id = 0; id < NODES; id++)
		{
			if (flash_random_below(&world->random, 5) == 0)
				flash_bit_set(gone, id);
			offered[id] = edges.present[id] && !flash_bit_test(gone, id);
		}
		world->selector.count = 0;
		for (int i = 0; i < counts[round]; i++)
		{
			int id = 1 + flash_random_below(&world->random, NODES - 1);

			offered[id] = true;
			flash_selector_add(&world->selector, candidate_of(world, id));
		}
		chosen = flash_select_edges(&world->selector, world->owner, gone, NODES, fill);
		edges = select_plainly(world, offered, fill);
		EXPECT_EQUAL(chosen, edges.count);
		expect_edges(world, &edges);
	}
}

static int
weakness(const World *world, const Edges *edges, int id)
{
	return distance(world, 0, id) + (edges->diverse[id] ? 0 : FLASH_FAR);
}

/* Returns false if the list should stay as it is. Of equally weak edges, the last lane's goes. */
static bool
offer_plainly(const World *world, Edges *edges, int target, bool insist)
{
	const FlashNodeId *ids = flash_node_ids(&world->store.layout, world->owner);
	int own = distance(world, 0, target);
	Edges after = *edges;
	bool occluded = false;
	int weakest = (int) ids[0];

	if (edges->present[target])
		return false;
	for (int id = 1; id < NODES && !occluded; id++)
		occluded =
			edges->diverse[id] && distance(world, 0, id) <= own && occludes(world, id, target);
	for (int id = 1; id < NODES && !occluded; id++)
		if (edges->diverse[id] && distance(world, 0, id) > own && occludes(world, target, id))
			after.diverse[id] = false;
	after.present[target] = true;
	after.diverse[target] = !occluded || insist;

	if (++after.count > world->store.layout.capacity)
	{
		for (int lane = 0; lane < edges->count; lane++)
			if (weakness(world, &after, (int) ids[lane]) >= weakness(world, &after, weakest))
				weakest = (int) ids[lane];
		if (!insist && weakness(world, &after, target) >= weakness(world, &after, weakest))
			return false;
		after.present[weakest] = after.diverse[weakest] = false;
		after.count--;
	}
	*edges = after;
	return true;
}

static void
test_offer(World *world)
{
	uint8_t *table = flash_alloc(world->computer.table_size);
	Edges edges = {0};

	for (int round = 0; round < 2 * world->store.layout.capacity + 50; round++)
	{
		int target = 1 + flash_random_below(&world->random, NODES - 1);
		bool insist = round % 10 == 9;
		bool wanted = offer_plainly(world, &edges, target, insist);

		world->computer.make_table(&world->computer, code_of(world, target), table);
		EXPECT_EQUAL(flash_offer_edge(&world->selector, world->owner, candidate_of(world, target),
									  table, insist),
					 wanted);
		expect_edges(world, &edges);
	}
	EXPECT_EQUAL(edges.count, world->store.layout.capacity);
}

int
main(void)
{
	static const int shapes[][2] = {{4, 4}, {128, 6}, {12, 16}, {4, 32}, {16, 34}, {4, 200}};
	static const float slacks[] = {0, 1.5F, 1000};

	for (int i = 0; i < LENGTH(shapes); i++)
	{
		World world;

		for (int j = 0; j < LENGTH(slacks); j++)
		{
			make_world(&world, shapes[i][0], shapes[i][1], slacks[j]);
			test_select(&world);
		}
		flash_report("selecting %d edges on %d-byte codes, with and without tau", shapes[i][1],
					 shapes[i][0]);
		for (int j = 0; j < LENGTH(slacks); j++)
		{
			make_world(&world, shapes[i][0], shapes[i][1], slacks[j]);
			test_offer(&world);
		}
		flash_report("offering to a list of %d on %d-byte codes, with and without tau",
					 shapes[i][1], shapes[i][0]);
	}
	return flash_finish();
}
