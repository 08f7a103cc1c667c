#include "core/build/carve.h"

#include <math.h>
#include <string.h>

#include "core/base/host.h"

/* Larger leaves take more products for each row, and smaller ones more leaders. */
#define MAX_LEAF_ROWS 512

/* Leaders' shares differ severalfold, so they are drawn for leaves of this size. */
#define MEAN_LEAF_ROWS 128

/* Of a step after the first. A third step costs less than more, but parts some near rows. */
#define MAX_LEADERS 256

/*
 * A row takes nearly as many earlier rows as nearest ones. That matters where it has few leaves, as
 * on the upper layers, whose long edges are all that leads from one cluster to the next.
 */
#define MAX_TAKEN (FLASH_MAX_NEAREST / 2)
#define FEWER_EARLIER 2

/* The order of rows has this many steps. A leaf has about as many rows. */
#define TURNS 256

/* Edges that are offered at a time, at most. */
#define MAX_EDGES 256

/* From a row of a leaf to one of its nearest. */
typedef struct Edge
{
	uint32_t row;
	FlashNear near;
} Edge;

typedef struct FlashLeaf
{
	const FlashOutline *rows[MAX_LEAF_ROWS];
	FlashNear nearest[MAX_LEAF_ROWS * FLASH_MAX_NEAREST];
	Edge edges[MAX_EDGES];
} FlashLeaf;

FlashCarving
flash_carving(int capacity, int ef_construction)
{
	int leaves = FLASH_MAX(ef_construction, capacity) * 3 / 16;
	int second = FLASH_CLAMP((int) lround(sqrt(leaves / 3.0)), 2, 4);
	int first = FLASH_CLAMP(leaves / second, 3, FLASH_MAX_FANOUT);

	return (FlashCarving){{first, second}, FLASH_MAX(3 * first * second, capacity)};
}

/* This many make the first two steps equally dear, and so their sum least. */
int
flash_first_leaders(FlashCarving carving, uint64_t rows)
{
	double leaves = (double) rows * carving.fanouts[0] * carving.fanouts[1] / MEAN_LEAF_ROWS;

	if (rows <= (uint64_t) 4 * MAX_LEAF_ROWS)
		return 1;
	return (int) FLASH_MIN(sqrt(leaves * carving.fanouts[0]), FLASH_MAX_CANDIDATES);
}

size_t
flash_carving_memory(FlashCarving carving)
{
	return (carving.fanouts[1] + 1) * (sizeof(FlashNear) + sizeof(FlashOutline *));
}

void
flash_carver_init(FlashCarver *carver, FlashCarving carving, FlashOutlineFormat format,
				  const FlashKernels *kernels)
{
	*carver = (FlashCarver){.carving = carving, .leaf = flash_alloc(sizeof(FlashLeaf))};
	flash_candidates_init(&carver->candidates, format, kernels, MAX_LEAF_ROWS);
}

/* Every FLASH_FANOUT-th row of a layer stands on the next, and the first on all. */
static inline uint8_t
turn_of(uint32_t position)
{
	uint32_t random = (uint32_t) (flash_mix(position) >> 48);
	uint32_t upper = TURNS / FLASH_FANOUT;

	if (position % FLASH_FANOUT != 0)
		return (uint8_t) (upper + (random * (TURNS - upper) >> 16));
	return position % (FLASH_FANOUT * FLASH_FANOUT) == 0
			   ? 0
			   : (uint8_t) (1 + (random * (upper - 1) >> 16));
}

static void
order_by_turn(FlashLeaf *restrict leaf, const FlashOutline *const *rows, int count,
			  FlashNodeId first_slot)
{
	uint16_t starts[TURNS + 1] = {0};
	uint8_t turns[MAX_LEAF_ROWS];

	for (int i = 0; i < count; i++)
		turns[i] = turn_of(rows[i]->slot - first_slot);
	for (int i = 0; i < count; i++)
		starts[turns[i] + 1]++;
	for (int turn = 1; turn < TURNS; turn++)
		starts[turn] += starts[turn - 1];
	for (int i = 0; i < count; i++)
		leaf->rows[starts[turns[i]]++] = rows[i];
}

/*
 * A pool lets a short edge stand for a long one in its direction, as the nearer row should lead on.
 * Among crowds that fails: the long edge may be the only way to another. So their edges are rivals
 * only within an octave of length.
 */
static inline uint16_t
octave_hash(FlashOutlineFormat format, FlashNear near)
{
	if (format.kind != FLASH_OUTLINE_FLOATS)
		return 0;
	return flash_mix(flash_near_octave(near)) % (1 << FLASH_HASH_BITS);
}

/* An edge is hashed from its lower slot, so that a pool knows it again from another leaf. */
static inline void
make_offers(FlashOutlineFormat format, const FlashOutline *row, const FlashOutline *other,
			FlashNear near, FlashOffer *pair)
{
	const FlashOutline *ends[] = {row, other}; /* a branch would be taken at random */
	const FlashOutline *low = ends[other->slot < row->slot];
	const FlashOutline *high = ends[other->slot >= row->slot];
	uint16_t direction = flash_direction_hash(format, low, high) ^ octave_hash(format, near);

	pair[0] = (FlashOffer){low->slot, high->slot, flash_near_distance(near), direction};
	pair[1] = (FlashOffer){high->slot, low->slot, flash_near_distance(near),
						   direction ^ ((1 << FLASH_HASH_BITS) - 1)};
}

static void
offer_edges(FlashCarver *carver, size_t count)
{
	const FlashLeaf *leaf = carver->leaf;
	FlashOutlineFormat format = carver->candidates.format;
	FlashOffer offers[2 * MAX_EDGES];

	for (size_t i = 0; i < count; i++)
	{
		Edge edge = leaf->edges[i];

		make_offers(format, leaf->rows[edge.row], leaf->rows[flash_near_candidate(edge.near)],
					edge.near, offers + 2 * i);
	}
	carver->offer(carver, offers, (int) (2 * count));
}

/*
 * An edge that is in two lists is offered once. Rows differ in their number of edges, so those of
 * many are gathered without a branch, and then offered in one long loop.
 */
static void
link_leaf(FlashCarver *carver, const FlashOutline **rows, int count, int copies)
{
	FlashLeaf *leaf = carver->leaf;
	int k = FLASH_MIN(FLASH_DIVIDE_UP(carver->carving.offers, copies), MAX_TAKEN);
	size_t length = k + FLASH_MAX(k - FEWER_EARLIER, 1);
	size_t enough = carver->first_slot > 0 ? 1 : MAX_EDGES - length;
	size_t edges = 0;

	order_by_turn(leaf, rows, count, carver->first_slot);
	flash_candidates_set(&carver->candidates, leaf->rows, count);
	flash_nearest(&carver->candidates, leaf->rows, count, k, (int) length - k, leaf->nearest);
	for (uint32_t row = 0; row < (uint32_t) count; row++)
	{
		const FlashNear *nearest = leaf->nearest + row * length;
		FlashNear least = 0;

		for (size_t rank = 0; rank < length; rank++)
		{
			FlashNear near = nearest[rank];
			uint32_t other = near == FLASH_NOT_NEAR ? row : (uint32_t) flash_near_candidate(near);
			bool is_taken_back = near - other + row <= leaf->nearest[other * length + k - 1];

			leaf->edges[edges] = (Edge){row, near};
			edges += (other > row) | ((other < row) & !is_taken_back & (near >= least));
			least = FLASH_MAX(least, near + 1);
		}
		if (edges >= enough)
		{
			offer_edges(carver, edges);
			edges = 0;
		}
	}
	offer_edges(carver, edges);
}

/* One from each of as many equal stretches. The rows are in locality order, so that is even. */
static void
draw_leaders(FlashCarver *carver, const FlashOutline **rows, size_t count, int leaders)
{
	const FlashOutline *drawn[MAX_LEADERS];
	uint64_t random = rows[count / 2]->slot + count;

	for (int i = 0; i < leaders; i++)
		drawn[i] = rows[(size_t) (((double) i + flash_random_fraction(&random)) * (double) count /
								  leaders)];
	flash_candidates_set(&carver->candidates, drawn, leaders);
}

/*
 * Sort the rows by their nearest `fanout` leaders, into new memory. Leader i's end at ends[i], and
 * stay in their order.
 */
static const FlashOutline **
assign_rows(FlashCarver *carver, const FlashOutline **rows, size_t count, int fanout, size_t *ends)
{
	FlashNear *nearest = flash_alloc(sizeof(FlashNear) * count * fanout);
	const FlashOutline **sorted = flash_alloc(sizeof(FlashOutline *) * count * fanout);
	size_t start = 0;

	flash_nearest(&carver->candidates, rows, count, fanout, 0, nearest);
	for (size_t i = 0; i < count * fanout; i++)
		ends[flash_near_candidate(nearest[i])]++;
	for (int leader = 0; leader < carver->candidates.count; leader++)
	{
		start += ends[leader];
		ends[leader] = start - ends[leader];
	}
	for (size_t i = 0; i < count; i++)
		for (int j = 0; j < fanout; j++)
			sorted[ends[flash_near_candidate(nearest[i * fanout + j])]++] = rows[i];
	flash_free(nearest);
	return sorted;
}

/*
 * Rows that outlines cannot tell apart all join the same leaders. So a leader's rows are cut, in
 * locality order, wherever they are most of the whole, which bounds the depth.
 */
/* NOLINTNEXTLINE(misc-no-recursion) */
static void
carve(FlashCarver *carver, const FlashOutline **rows, size_t count, int fanout, int copies)
{
	int leaders = (int) FLASH_MIN(count * fanout / MEAN_LEAF_ROWS + 1, MAX_LEADERS);
	size_t most = FLASH_MAX(count - count / 4, MAX_LEAF_ROWS);
	size_t ends[MAX_LEADERS] = {0};
	const FlashOutline **sorted;
	size_t start = 0;

	if (count <= MAX_LEAF_ROWS)
	{
		link_leaf(carver, rows, (int) count, copies);
		return;
	}
	draw_leaders(carver, rows, count, leaders);
	sorted = assign_rows(carver, rows, count, fanout, ends);
	for (int leader = 0; leader < leaders; leader++)
		while (start < ends[leader])
		{
			size_t size = ends[leader] - start;

			size = size > most ? size / 2 : size;
			carve(carver, sorted + start, size, 1, copies * fanout);
			start += size;
		}
	flash_free(sorted);
}

void
flash_carve(FlashCarver *carver, const FlashOutline **rows, size_t count, int copies)
{
	int fanout = carver->carving.fanouts[copies > 1];

	if (count > 1)
		carve(carver, rows, count, fanout, copies);
}
