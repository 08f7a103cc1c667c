#include "core/search/search.h"

#include <limits.h>
#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/graph/descent.h"
#include "core/graph/node_rows.h"
#include "core/graph/walk.h"

/* Patience starts to count at this multiple of the mean useful hop, reckoned from the first. */
#define MEAN_HOP_FACTOR 4

/* Of the hops. With more, judging takes as long as walking; with fewer, a walk overshoots. */
#define JUDGEMENTS_PER_DOUBLING 16

/* A stretch has one more beam for so many hops. Longer ones would overshoot a judgement. */
#define HOPS_PER_BEAM (FLASH_BEAM * JUDGEMENTS_PER_DOUBLING)
#define MAX_BEAMS 8

/* Patience grows with this power of the rows wanted. */
#define EF_SEARCH_EXPONENT 0.6

/*
 * That of a steered walk grows with this power of the nodes that it sees for each allowed one. With
 * none, a filter of 1% loses a twelfth of its rows; with 0.8 the walk is as long as a plain one.
 */
#define STEERING_EXPONENT 0.5

/*
 * It starts from the mean of the usual patience and this one. A width that was tuned on the nearest
 * rows of all says only so much about farther ones, and a small one would lose a twentieth of them.
 */
#define STEERING_BASE_HOPS 50

/* The descent keeps this many nodes, and one more for each so much of the width. */
#define BASE_DESCENT_NODES 3
#define EF_SEARCH_PER_DESCENT_NODE 16

/* A bound that fails loses a row however long the walk, so past this width bounds widen too. */
#define CAUTIOUS_EF_SEARCH 1000

/* A steered walk overlooks twins that are rarer than this, and loses up to that share of rows. */
#define HOPS_PER_RARE_TWIN 50

/* A hop costs about as much as sweeping this many slots. */
#define SLOTS_PER_HOP 4

/* The rows that VBase's queue holds for a hop of patience, for like recall. */
#define RELAXED_ROWS_PER_HOP 2

/* Bytes that a search takes in any case: with fewer, a usual query would end in a sweep. */
#define MIN_MEMORY ((size_t) 256 * 1024)

/* It also takes two bits a slot, or a long walk in a large index would end in a very long sweep. */
#define SLOTS_PER_BYTE 4

/*
 * How memory is shared out. The frontier gets a quarter, and each queue a sixteenth. For the rest,
 * a hop keeps up to about half of BYTES_PER_HOP: a find, its estimate in a heap and a place among
 * the taken.
 */
#define FRONTIER_SHARE 4
#define QUEUE_SHARE 16
#define BYTES_PER_HOP 160

#define NO_REACH (-1)

/* What was learnt from a node, for use once it is released. */
typedef struct Reading
{
	FlashEstimate estimate;
	int row_count;
	FlashRowId rows[FLASH_MAX_NODE_ROWS];
} Reading;

static void
push_node(FlashSearch *search, FlashNodeId id, int distance)
{
	uint16_t narrow = (uint16_t) distance;

	if (id != FLASH_NO_NODE)
		flash_frontier_push(&search->frontier, &id, &narrow, 1);
}

/*
 * Start below each node that the descent kept. A long walk goes on across layer 1 as well, whose
 * edges lead to other clusters in time; what is still unread there is no nearer than the last kept.
 */
static void
push_starts(FlashSearch *search)
{
	int ef =
		BASE_DESCENT_NODES + FLASH_DIVIDE_UP(search->options.ef_search, EF_SEARCH_PER_DESCENT_NODE);
	FlashShortlist kept = flash_descend_widely(search->store, &search->computer, search->table, 0,
											   FLASH_MIN(ef, FLASH_MAX_DESCENT_EF));

	for (int i = 0; i < kept.count; i++)
	{
		const FlashPlace *place = &kept.places[i];

		push_node(search, place->id, kept.places[kept.count - 1].distance);
		push_node(search, place->below, place->distance);
		if (search->steering != NULL)
			flash_steering_offer(search->steering, &place->below, &(uint16_t){place->distance}, 1,
								 true);
	}
}

static size_t
allowed_memory(FlashStore *store, const FlashSearchOptions *options)
{
	if (options->spill == NULL)
		return SIZE_MAX;
	return FLASH_MAX(FLASH_MAX(options->memory, MIN_MEMORY),
					 store->methods->limit(store) / SLOTS_PER_BYTE);
}

FlashQueue
flash_search_queue(const FlashSearch *search)
{
	return flash_queue(search->options.spill, search->options.memory / QUEUE_SHARE);
}

void
flash_search_begin(FlashSearch *search, FlashStore *store, const FlashModel *model,
				   const FlashKernels *kernels, const FlashSpace *space, FlashPoint *query,
				   FlashSearchOptions options)
{
	*search = (FlashSearch){.store = store, .options = options, .guided = model && query};
	search->options.memory = allowed_memory(store, &options);
	search->candidates = flash_search_queue(search);
	if (query == NULL)
		return;
	search->probed = true;
	flash_probe_init(&search->probe, kernels, space, store->layout.sketch,
					 model ? &model->centre : &(FlashPoint){.direction = query->direction}, query);
	if (model == NULL)
		return;
	search->computer = flash_distance_computer(model, kernels);
	search->table = flash_alloc(search->computer.table_size);
	flash_frontier_init(&search->frontier, search->computer.largest_distance);
}

/* This waits until a walk is wanted: a filtered scan may find its rows another way. */
static void
start_walk(FlashSearch *search)
{
	const FlashModel *model = search->computer.data;
	bool inner_product = search->probe.metric->by_product;

	model->methods->query_table(model, search->computer.kernels, search->probe.query, inner_product,
								search->table);
	if (inner_product)
		flash_focus_table(search->store, &search->computer, search->table);
	push_starts(search);
	search->started = true;
}

void
flash_search_end(FlashSearch *search)
{
	flash_queue_clear(&search->candidates);
	flash_finds_free(&search->finds);
	if (search->probed)
		flash_free(search->probe.levels);
	if (!search->guided)
		return;
	if (search->steering != NULL)
		flash_steering_free(search->steering);
	flash_frontier_free(&search->frontier);
	flash_free(search->table);
}

void
flash_search_steer(FlashSearch *search, FlashNodeFilter *filter)
{
	FLASH_ASSERT(search->guided && search->frontier.taken_count == 0);
	if (search->steering == NULL)
		search->steering = flash_steering_create(filter, search->computer.largest_distance);
	search->steering->filter = filter;
}

static void
read_rows(const FlashSearch *search, const FlashNode *node, double abandon_beyond, Reading *reading)
{
	const FlashSketch *sketch = flash_node_sketch(&search->store->layout, node);

	reading->row_count = flash_node_rows(&search->store->layout, node, reading->rows);
	if (search->options.keys_pass != NULL &&
		!search->options.keys_pass(search->options.key_filter,
								   flash_node_keys(&search->store->layout, node)))
		reading->row_count = 0;
	reading->estimate = (FlashEstimate){0, -INFINITY};
	if (reading->row_count == 0 || !search->probed)
		return;
	if (flash_search_is_exact(search))
		reading->estimate = flash_probe_bound(&search->probe, sketch);
	else if (!(abandon_beyond < INFINITY &&
			   flash_probe_abandon(&search->probe, sketch, abandon_beyond, &reading->estimate)))
		reading->estimate = flash_probe_estimate(&search->probe, sketch);
	if (search->options.ef_search > CAUTIOUS_EF_SEARCH && isfinite(reading->estimate.bound))
		reading->estimate.bound -= (reading->estimate.distance - reading->estimate.bound) *
								   (search->options.ef_search - CAUTIOUS_EF_SEARCH) /
								   FLASH_MAX_EF_SEARCH;
}

static void
queue_rows(FlashSearch *search, const Reading *reading)
{
	for (int i = 0; i < reading->row_count; i++)
		flash_queue_push(&search->candidates, reading->estimate.bound, reading->rows[i]);
}

void
flash_search_visit(FlashSearch *search, FlashNodeId id)
{
	const FlashNode *node;
	Reading reading;

	flash_poll();
	if (search->guided && flash_frontier_was_taken(&search->frontier, id))
		return;
	node = flash_peek(search->store, id);
	if (node == NULL)
		return;
	read_rows(search, node, INFINITY, &reading);
	flash_release(search->store);
	queue_rows(search, &reading);
}

void
flash_search_sweep(FlashSearch *search, size_t candidates)
{
	FlashStore *store = search->store;
	FlashNodeId limit = store->methods->limit(store);

	while (search->sweep_position < limit && search->candidates.count < candidates)
	{
		FlashNodeId id = search->sweep_position++;

		/* Without a graph a node is all sketch, so all of it will be read. */
		if (!search->guided && search->probed && search->sweep_position < limit)
			store->methods->prefetch(store, &search->sweep_position, 1, store->layout.size);
		flash_search_visit(search, id);
	}
	search->finished = search->sweep_position >= limit;
}

static inline bool
is_left_out(const FlashSearch *search, const FlashNode *node)
{
	return search->options.left_out != NULL &&
		   memcmp(&node->row, search->options.left_out, sizeof(FlashRowId)) == 0;
}

/* Gathering a code takes far longer than measuring it, so only new neighbours are noted. */
static void
note_neighbours(FlashSearch *search, const FlashNodeId *ids, int count)
{
	for (int lane = 0; lane < count; lane++)
	{
		search->noted[search->noted_count] = ids[lane];
		search->noted_count += flash_frontier_announce(&search->frontier, ids[lane]);
	}
}

/* The more codes are gathered at a time, the more of the waits for them overlap. */
static void
measure_noted(FlashSearch *search, bool steered)
{
	FlashStore *store = search->store;

	flash_frontier_reserve(&search->frontier, search->noted_count);
	for (int first = 0; first < search->noted_count; first += FLASH_GROUP_LANES)
	{
		const FlashNodeId *ids = search->noted + first;
		int count = FLASH_MIN(search->noted_count - first, FLASH_GROUP_LANES);
		FlashGroupDistances distances;

		flash_measure_block(&search->computer, search->table,
							store->methods->gather(store, ids, count), count, distances);
		flash_frontier_push(&search->frontier, ids, distances, count);
		if (search->steering != NULL)
			flash_steering_offer(search->steering, ids, distances, count, steered);
	}
	search->noted_count = 0;
}

static void
hop(FlashSearch *search, FlashNodeId id, int code_distance, bool steered)
{
	FlashStore *store = search->store;
	const FlashLayout *layout = &store->layout;
	FlashSteering *steering = search->steering;
	bool allowed = steering == NULL || steered || flash_is_allowed(steering->filter, id);
	FlashNodeId neighbours[FLASH_MAX_LANES];
	uint16_t distances[FLASH_MAX_LANES];
	int count = 0;
	const FlashNode *node;
	Reading reading;

	flash_frontier_reserve(&search->frontier, layout->capacity + 1);
	node = flash_read(store, id);
	if (node == NULL)
		return;
	if (is_left_out(search, node))
		allowed = false;

	/* Its first twin would have had its edges. */
	if (node->state != FLASH_NODE_FREE &&
		(!is_left_out(search, node) || node->link != FLASH_NO_NODE))
	{
		const FlashNodeId *ids = flash_node_ids(layout, node);

		/* The entry's distance is not known, and it matters only to twins. */
		if (node->link != FLASH_NO_NODE)
			code_distance =
				flash_measure_code(&search->computer, search->table, flash_node_code(layout, node));
		code_distance = flash_enter_node(&search->computer, search->table,
										 flash_node_code(layout, node), code_distance);
		if (layout->compact)
			note_neighbours(search, ids, flash_node_count(node));
		else
		{
			count = flash_node_count(node);
			flash_measure_block(&search->computer, search->table, flash_node_block(layout, node),
								count, distances);
			flash_frontier_push(&search->frontier, ids, distances, count);
			if (steering != NULL)
				memcpy(neighbours, ids, sizeof(FlashNodeId) * count);
		}
		push_node(search, node->link, code_distance);
	}
	search->hops += node->role != FLASH_NODE_TWIN;
	reading.row_count = 0;
	if (allowed)
		read_rows(search, node,
				  search->options.abandon ? flash_finds_threshold(&search->finds) : INFINITY,
				  &reading);
	flash_release(store);
	if (steering != NULL && count > 0)
		flash_steering_offer(steering, neighbours, distances, count, steered);
	queue_rows(search, &reading);
	if (reading.row_count > 0)
		flash_finds_add(&search->finds,
						(FlashFind){reading.estimate, id, search->hops, code_distance},
						reading.row_count);
}

/* A steered walk takes every other node from those that are allowed, while there are any. */
static FlashNodeId
next_node(FlashSearch *search, int *distance, bool *steered)
{
	FlashNodeId id = FLASH_NO_NODE;

	if (search->steering != NULL && search->frontier.taken_count % 2 == 1)
		id = flash_steering_peek(search->steering, &search->frontier, distance);
	*steered = id != FLASH_NO_NODE;
	return *steered ? id : flash_frontier_peek(&search->frontier, distance);
}

/*
 * A hop is mostly a wait for memory. The longer a walk is, the less one hop changes which nodes
 * come next, so it takes more of them at a time, and asks for each well before it is read.
 */
static void
hop_stretch(FlashSearch *search)
{
	FlashStore *store = search->store;
	int beams = search->reach != NO_REACH
					? 1
					: FLASH_MIN(1 + (int) (search->hops / HOPS_PER_BEAM), MAX_BEAMS);
	FlashNodeId ids[MAX_BEAMS * FLASH_BEAM];
	int distances[MAX_BEAMS * FLASH_BEAM];
	bool steered[MAX_BEAMS * FLASH_BEAM];
	int count = 0;

	flash_poll();
	while (count < beams * flash_beam_size(search->hops) &&
		   (ids[count] = next_node(search, &distances[count], &steered[count])) != FLASH_NO_NODE)
		flash_frontier_take(&search->frontier, ids[count++]);
	for (int i = FLASH_BEAM; i < count && store->methods->expect != NULL; i++)
		store->methods->expect(store, ids[i]);
	for (int i = 0; i < count; i++)
	{
		int first = i - i % FLASH_BEAM;

		flash_prefetch_beam(store, ids + first, FLASH_MIN(count - first, FLASH_BEAM), i - first,
							store->layout.size);
		hop(search, ids[i], distances[i], steered[i]);
		if (search->noted_count > 0 &&
			(search->steering != NULL || i + 1 == FLASH_MIN(first + FLASH_BEAM, count)))
			measure_noted(search, steered[i]);
	}
}

/*
 * Where codes tell rows apart, useful hops come early and the walk soon ends. Where they do not,
 * useful hops keep coming at random, their mean stays near half the walk, and so the walk is
 * carried on through all such rows.
 *
 * If it is long enough, this returns the greatest code distance of a useful hop. The walk must
 * still read the nodes within that.
 */
static int
judge_walk(const FlashSearch *search, double patience)
{
	FlashUsefulHops useful = flash_useful_hops(&search->finds);
	bool is_long_enough = search->options.stop_rule == FLASH_STOP_RELAXED
							  ? flash_finds_have_relaxed(&search->finds)
							  : search->hops >= useful.first +
													MEAN_HOP_FACTOR * (useful.mean - useful.first) +
													patience;

	return is_long_enough ? useful.reach : NO_REACH;
}

/*
 * The distance of the nearest node that may yet hold a wanted row. For a steered walk that is an
 * allowed one, unless it meets twins: any neighbour may hide an allowed twin.
 */
static int
next_wanted_distance(FlashSearch *search, int next_distance)
{
	size_t twins = search->frontier.taken_count - search->hops;
	int distance;

	if (search->steering == NULL || twins * HOPS_PER_RARE_TWIN > search->hops)
		return next_distance;
	return flash_steering_peek(search->steering, &search->frontier, &distance) != FLASH_NO_NODE
			   ? distance
			   : INT_MAX;
}

/* Judging takes a pass over all finds, so it is done at growing intervals. */
static bool
should_stop(FlashSearch *search, double patience, int next_distance)
{
	size_t taken = search->frontier.taken_count;

	if (flash_search_is_exact(search) || search->finds.count < search->finds.wanted)
		return false;
	if (search->reach == NO_REACH ? taken < search->next_judgement
								  : next_wanted_distance(search, next_distance) <= search->reach)
		return false;
	search->next_judgement = taken + taken / JUDGEMENTS_PER_DOUBLING;
	if (search->steering != NULL)
		patience = (patience + STEERING_BASE_HOPS) / 2 *
				   pow(flash_steering_rarity(search->steering), STEERING_EXPONENT);
	search->reach = judge_walk(search, patience);
	return search->reach != NO_REACH && next_wanted_distance(search, next_distance) > search->reach;
}

/* The descent may have ended in a cut-off corner, so the layer's own entry comes last of all. */
static bool
has_next_node(FlashSearch *search, int *distance)
{
	if (flash_frontier_peek(&search->frontier, distance) != FLASH_NO_NODE)
		return true;
	flash_frontier_reserve(&search->frontier, 1);
	push_node(search, search->store->methods->entry(search->store, 0), 0);
	return flash_frontier_peek(&search->frontier, distance) != FLASH_NO_NODE;
}

/* The frontier's array doubles as it grows, so it is cut back when it has half of its share. */
static void
limit_frontier(FlashSearch *search)
{
	size_t room = search->options.memory / FRONTIER_SHARE / sizeof(FlashFrontierEntry);

	if (search->frontier.entry_count > room / 2)
		flash_frontier_shed(&search->frontier, room / 4);
	if (search->steering != NULL && search->steering->frontier.entry_count > room / 4)
		flash_frontier_shed(&search->steering->frontier, room / 8);
}

/*
 * Walk until the stop rule holds. A walk that has used up its memory, or read so many nodes that
 * reading all in order is cheaper, or run out of edges, ends in a sweep, so that no row is lost.
 */
bool
flash_search_advance(FlashSearch *search, size_t rows)
{
	double patience =
		search->options.ef_search * pow((double) rows / FLASH_BASE_ROWS, EF_SEARCH_EXPONENT);
	size_t room = rows;
	size_t affordable;

	if (search->finished)
		return true;
	if (!search->guided)
	{
		flash_search_sweep(search, SIZE_MAX);
		return true;
	}
	if (!search->started)
		start_walk(search);
	if (search->options.stop_rule == FLASH_STOP_RELAXED)
		room += (size_t) (RELAXED_ROWS_PER_HOP * patience);
	flash_finds_want(&search->finds, room);
	search->next_judgement = 0;
	search->reach = NO_REACH;

	affordable = FLASH_MIN(search->store->methods->limit(search->store) / SLOTS_PER_HOP,
						   search->options.memory / BYTES_PER_HOP);
	while (search->frontier.taken_count <= affordable)
	{
		int distance;

		if (!has_next_node(search, &distance))
		{
			/* What is left of a large index may be small, and then all found already. */
			if (flash_search_is_exact(search) &&
				search->finds.rows >= FLASH_MAX(search->options.rows, rows))
				return true;
			break;
		}
		if (should_stop(search, patience, distance))
			return true;
		if (search->pause_hop != 0 && search->hops >= search->pause_hop)
			return false;
		hop_stretch(search);
		limit_frontier(search);
	}
	flash_search_sweep(search, SIZE_MAX);
	return true;
}
