/* The heap, the queue, the frontier, the finds and the selection of a rank, against plain arrays.
 */
#include <math.h>
#include <string.h>

#include "core/search/finds.h"
#include "core/search/frontier.h"
#include "core/search/queue.h"
#include "support/host.h"
#include "support/tap.h"
#include "support/vectors.h"

#define ITEMS 1500

static uint64_t random_state = 1;

static int
below(int limit)
{
	return flash_random_below(&random_state, limit);
}

static void
test_nth_value(void)
{
	for (int round = 0; round < 600; round++)
	{
		int count = 1 + round % 60;
		int rank = below(count);
		double values[2][60];
		double found;
		int less = 0;
		int equal = 0;

		for (int i = 0; i < count; i++)
			values[0][i] = values[1][i] = below(1 + round / 6);
		found = flash_nth_value(values[0], count, rank);
		for (int i = 0; i < count; i++)
		{
			less += values[1][i] < found;
			equal += values[1][i] == found;
		}
		EXPECT_WITHIN(rank, less, less + equal - 1);
	}
	flash_report("the value of a rank, with ties");
}

/* `keys` has NaN for the items that are not in the heap. */
static void
expect_pop(FlashMinHeap *heap, double *keys, int pushed)
{
	double least = INFINITY;
	FlashRanked popped;

	for (int i = 0; i < pushed; i++)
		least = keys[i] < least ? keys[i] : least;
	EXPECT(flash_min_heap_least(heap) == least);
	popped = flash_min_heap_pop(heap);
	EXPECT(popped.key == least && keys[popped.row.words[0]] == least);
	keys[popped.row.words[0]] = NAN;
}

static void
test_heap(void)
{
	FlashMinHeap heap = {0};
	double keys[ITEMS];
	int popped = 0;

	flash_min_heap_free(&heap);
	for (int i = 0; i < ITEMS; i++)
	{
		keys[i] = below(20) == 0 ? (below(2) - 0.5) * INFINITY : below(200) - 100;
		flash_min_heap_push(&heap, keys[i], (FlashRowId){{(uint16_t) i}});
		for (; heap.count > 0 && below(4) == 0; popped++)
			expect_pop(&heap, keys, i + 1);
	}
	for (; heap.count > 0; popped++)
		expect_pop(&heap, keys, ITEMS);
	EXPECT_EQUAL(popped, ITEMS);
	flash_min_heap_free(&heap);
	EXPECT_EQUAL(flash_live_allocations, 0);
	flash_report("the heap gives the least row, among ties and infinities");
}

#define QUEUED 60000

typedef struct MemorySpill
{
	FlashSpill spill;
	size_t size;
	uint8_t bytes[QUEUED * sizeof(FlashRanked)];
} MemorySpill;

static uint64_t
append_bytes(FlashSpill *spill, const void *bytes, size_t size)
{
	MemorySpill *memory = (MemorySpill *) spill;

	flash_require(memory->size + size <= sizeof(memory->bytes), "no row is written twice");
	memcpy(memory->bytes + memory->size, bytes, size);
	memory->size += size;
	return memory->size - size;
}

static void
read_bytes(FlashSpill *spill, uint64_t offset, void *bytes, size_t size)
{
	memcpy(bytes, ((MemorySpill *) spill)->bytes + offset, size);
}

static void
test_queue(void)
{
	static MemorySpill memory = {.spill = {append_bytes, read_bytes}};
	static double keys[QUEUED];
	FlashQueue queue = flash_queue(&memory.spill, 0);
	FlashMinHeap plain = {0};

	for (int pushed = 0; pushed < QUEUED || plain.count > 0;)
		if (pushed < QUEUED && (plain.count == 0 || below(4) > 0))
		{
			FlashRowId row = {{(uint16_t) pushed}};

			keys[pushed] = below(20) == 0 ? -INFINITY : (double) below(QUEUED);
			flash_queue_push(&queue, keys[pushed], row);
			flash_min_heap_push(&plain, keys[pushed++], row);
		}
		else
		{
			double least = flash_min_heap_pop(&plain).key;
			FlashRanked popped;

			EXPECT(flash_queue_least(&queue) == least);
			popped = flash_queue_pop(&queue);
			EXPECT(popped.key == least && keys[popped.row.words[0]] == least);
			keys[popped.row.words[0]] = NAN;
		}
	EXPECT(queue.count == 0 && queue.run_count > 10 && queue.heap.capacity == queue.room);
	flash_queue_clear(&queue);
	flash_min_heap_free(&plain);
	EXPECT_EQUAL(flash_live_allocations, 0);
	flash_report("a queue that spills gives each row once, least first");
}

static void
test_shedding(void)
{
	FlashFrontier frontier;
	FlashNodeId expected = 1;
	int distance;

	flash_frontier_init(&frontier, ITEMS);
	flash_frontier_reserve(&frontier, ITEMS);
	for (FlashNodeId id = 0; id < ITEMS; id++)
		flash_frontier_push(&frontier, &id, &(uint16_t){id}, 1);
	flash_frontier_take(&frontier, 0);
	flash_frontier_shed(&frontier, 100);
	for (FlashNodeId id; (id = flash_frontier_peek(&frontier, &distance)) != FLASH_NO_NODE;)
	{
		EXPECT_EQUAL(id, expected++);
		flash_frontier_take(&frontier, id);
	}
	EXPECT_EQUAL(expected, 101);
	flash_frontier_free(&frontier);
	flash_report("a frontier that sheds keeps its nearest unread nodes");
}

static void
test_announcing(void)
{
	const FlashNodeId rival = FLASH_RECENT_PUSHES;
	FlashFrontier frontier;
	int distance;

	flash_frontier_init(&frontier, FLASH_FRONTIER_BUCKETS - 1);
	for (int far = 0; far < 2; far++)
	{
		FlashNodeId id = 0;

		EXPECT(flash_frontier_announce(&frontier, id) && !flash_frontier_announce(&frontier, id));
		flash_frontier_push(&frontier, &id, &(uint16_t){far * (FLASH_FRONTIER_BUCKETS - 1)}, 1);
		EXPECT_EQUAL(frontier.entry_count, 2 + far);
		EXPECT(!flash_frontier_announce(&frontier, id) &&
			   flash_frontier_announce(&frontier, rival));
	}
	EXPECT_EQUAL(flash_frontier_peek(&frontier, &distance), 0);
	flash_frontier_free(&frontier);
	flash_report("a node is announced once, until another takes its place");
}

/* The first `count` of `estimates` are the finds, and each is its own hop. */
static void
expect_best(const FlashFinds *finds, const double *estimates, int count)
{
	double copy[ITEMS];
	double worst = INFINITY;
	double hops = 0;
	int useful = 0;
	int last = 0;

	memcpy(copy, estimates, sizeof(double) * count);
	if (finds->wanted <= (size_t) count)
		worst = flash_nth_value(copy, count, (int) finds->wanted - 1);
	for (int hop = 0; hop < count; hop++)
		if (estimates[hop] - 1 <= worst)
		{
			hops += hop;
			useful++;
			last = hop;
		}
	EXPECT(flash_finds_threshold(finds) == worst);
	EXPECT(flash_useful_hops(finds).mean == hops / useful);
	EXPECT_EQUAL(flash_useful_hops(finds).reach, last);
}

static void
test_finds(void)
{
	FlashFinds finds = {0};
	double estimates[ITEMS];

	for (int hop = 0; hop < ITEMS; hop++)
	{
		if (hop % 20 == 0)
			flash_finds_want(&finds, 1 + below(300));
		estimates[hop] = below(400) - 200;
		flash_finds_add(&finds, (FlashFind){{estimates[hop], estimates[hop] - 1}, hop, hop, hop},
						2);
		expect_best(&finds, estimates, hop + 1);
	}
	EXPECT_EQUAL(finds.rows, 2 * ITEMS);
	flash_finds_free(&finds);
	EXPECT_EQUAL(flash_live_allocations, 0);
	flash_report("a walk's finds know their best, as more or fewer are wanted");
}

typedef struct PlainFrontier
{
	int distances[ITEMS]; /* the least that each node was pushed with */
	bool taken[ITEMS];
} PlainFrontier;

/* Ids that differ only in their high bits. */
#define ID_SHIFT 21

static void
push_some(FlashFrontier *frontier, PlainFrontier *plain, int max_distance)
{
	FlashNodeId ids[FLASH_GROUP_LANES];
	uint16_t distances[FLASH_GROUP_LANES];
	int count = below(FLASH_GROUP_LANES + 1);

	for (int i = 0; i < count; i++)
	{
		int item = below(ITEMS);

		ids[i] = (FlashNodeId) item << ID_SHIFT;
		distances[i] = below(50) == 0 ? below(2) * max_distance : below(max_distance + 1);
		plain->distances[item] = FLASH_MIN(plain->distances[item], distances[i]);
	}
	flash_frontier_reserve(frontier, count);
	flash_frontier_push(frontier, ids, distances, count);
}

static bool
take_nearest(FlashFrontier *frontier, PlainFrontier *plain)
{
	int least = INT32_MAX;
	int distance;
	FlashNodeId id = flash_frontier_peek(frontier, &distance);

	for (int item = 0; item < ITEMS; item++)
		least = plain->taken[item] ? least : FLASH_MIN(least, plain->distances[item]);
	if (!EXPECT((id == FLASH_NO_NODE) == (least == INT32_MAX)) || id == FLASH_NO_NODE)
		return false;
	EXPECT_WITHIN(least - distance, 0, (1 << frontier->shift) - 1);
	EXPECT_WITHIN(plain->distances[id >> ID_SHIFT] - distance, 0, (1 << frontier->shift) - 1);
	flash_frontier_take(frontier, id);
	EXPECT(!plain->taken[id >> ID_SHIFT]);
	plain->taken[id >> ID_SHIFT] = true;
	return true;
}

static void
test_frontier(int max_distance)
{
	PlainFrontier plain = {0};
	FlashFrontier frontier;

	for (int item = 0; item < ITEMS; item++)
		plain.distances[item] = INT32_MAX;
	flash_frontier_init(&frontier, max_distance);
	for (int round = 0; round < 400; round++)
	{
		take_nearest(&frontier, &plain);
		push_some(&frontier, &plain, max_distance);
	}
	while (take_nearest(&frontier, &plain))
		continue;
	for (int item = 0; item < ITEMS; item++)
		EXPECT(flash_frontier_was_taken(&frontier, (FlashNodeId) item << ID_SHIFT) ==
			   plain.taken[item]);
	flash_frontier_free(&frontier);
	EXPECT_EQUAL(flash_live_allocations, 0);
	flash_report("the frontier gives each node once, nearest first, for distances up to %d",
				 max_distance);
}

int
main(void)
{
	test_nth_value();
	test_heap();
	test_queue();
	test_shedding();
	test_announcing();
	test_finds();
	test_frontier(0);
	test_frontier(FLASH_FRONTIER_BUCKETS - 1);
	test_frontier(FLASH_FRONTIER_BUCKETS);
	test_frontier(FLASH_MAX_SUBSPACES * FLASH_MAX_TABLE_ENTRY);
	return flash_finish();
}
