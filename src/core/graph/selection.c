#include "core/graph/selection.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/graph/node_rows.h"

void
flash_selector_init(FlashSelector *selector, const FlashDistanceComputer *computer,
					FlashStore *store, float slack, int room)
{
	const FlashLayout *layout = &store->layout;
	size_t lanes = FLASH_ROUND_UP(room + layout->capacity, FLASH_GROUP_LANES);

	*selector = (FlashSelector){
		.computer = computer,
		.store = store,
		.slack = slack,
		.candidates = flash_alloc(sizeof(FlashCandidate) * lanes),
		.chosen = flash_alloc(sizeof(FlashCandidate) * layout->capacity),
		.block = flash_alloc_zero(lanes * computer->code_bytes),
		.limits = flash_alloc_zero(sizeof(uint16_t) * lanes),
		.open = flash_alloc(sizeof(uint32_t) * lanes / FLASH_GROUP_LANES),
		.old_codes = flash_alloc((size_t) layout->capacity * computer->code_bytes),
		.new_codes = flash_alloc(computer->make_lane ? lanes * computer->code_bytes : 0),
		.table = flash_alloc_zero(computer->table_size),
	};
}

void
flash_selector_free(FlashSelector *selector)
{
	flash_free(selector->candidates);
	flash_free(selector->chosen);
	flash_free(selector->block);
	flash_free(selector->limits);
	flash_free(selector->open);
	flash_free(selector->old_codes);
	flash_free(selector->new_codes);
	flash_free(selector->table);
}

bool
flash_selector_has(const FlashSelector *selector, FlashNodeId id)
{
	for (int i = 0; i < selector->count; i++)
		if (selector->candidates[i].id == id)
			return true;
	return false;
}

void
flash_selector_add(FlashSelector *selector, FlashCandidate candidate)
{
	FlashCandidate *candidates = selector->candidates;
	int position = selector->count;

	if (flash_selector_has(selector, candidate.id))
		return;
	for (; position > 0 && candidates[position - 1].distance > candidate.distance; position--)
		candidates[position] = candidates[position - 1];
	candidates[position] = candidate;
	selector->count++;
}

/* Find the lengths of a node's edges, with room for whole groups. Returns its neighbours' block. */
static const uint8_t *
measure_edges(FlashSelector *selector, FlashNode *owner, uint16_t *lengths)
{
	const FlashDistanceComputer *computer = selector->computer;
	const uint16_t *kept = flash_edge_lengths(selector->store, owner);
	const uint8_t *code = flash_node_code(&selector->store->layout, owner);
	const uint8_t *block = flash_neighbour_codes(selector->store, owner, owner->count);

	for (int first = 0; kept != NULL && first < owner->count; first += FLASH_GROUP_LANES)
		memcpy(lengths + first, kept + first, sizeof(uint16_t) * FLASH_GROUP_LANES);
	if (kept != NULL)
		return block;
	computer->make_table(computer, code, selector->table);
	flash_enter_node(computer, selector->table, code, 0);
	flash_measure_block(computer, selector->table, block, owner->count, lengths);
	return block;
}

static void
add_present_neighbours(FlashSelector *selector, FlashNode *owner, const uint64_t *gone,
					   FlashNodeId gone_limit)
{
	const FlashDistanceComputer *computer = selector->computer;
	const FlashNodeId *ids = flash_node_ids(&selector->store->layout, owner);
	uint16_t distances[FLASH_MAX_LANES];

	flash_block_get_all(computer->kernels, measure_edges(selector, owner, distances), owner->count,
						selector->old_codes, computer->code_bytes);
	for (int lane = 0; lane < owner->count; lane++)
		if (!flash_bit_test_below(gone, gone_limit, ids[lane]))
			flash_selector_add(selector,
							   (FlashCandidate){ids[lane], distances[lane], false,
												selector->old_codes + lane * computer->code_bytes});
}

/*
 * Close the lanes, from `first_group` on, of the candidates that `kept` occludes. A group whose
 * first batch is closed is measured from its second.
 */
static void
occlude(FlashSelector *selector, const FlashCandidate *kept, int first_group, int groups)
{
	const FlashDistanceComputer *computer = selector->computer;
	uint16_t distances[FLASH_GROUP_LANES + FLASH_BATCH_LANES] = {0};
	bool has_table = false;

	for (int group = first_group; group < groups; group++)
	{
		size_t first = (size_t) group * FLASH_GROUP_LANES;
		int closed = (uint16_t) selector->open[group] == 0 ? FLASH_BATCH_LANES : 0;

		if (selector->open[group] == 0)
			continue;
		if (!has_table)
			flash_make_lane_table(computer, kept->code, selector->table);
		has_table = true;
		computer->measure(
			selector->table, selector->block + (first + closed) * computer->code_bytes,
			computer->code_bytes, selector->open[group] >> closed, FLASH_FAR, distances + closed);
		selector->open[group] &= ~flash_lanes_less(distances, selector->limits + first);
	}
}

/* Lay out the candidates as lanes of a block. */
static void
lay_out(FlashSelector *selector)
{
	const FlashDistanceComputer *computer = selector->computer;

	for (int first = 0; first < selector->count; first += FLASH_GROUP_LANES)
	{
		int count = FLASH_MIN(selector->count - first, FLASH_GROUP_LANES);
		const uint8_t *codes[FLASH_GROUP_LANES];

		for (int i = 0; i < count; i++)
			codes[i] = selector->candidates[first + i].code;
		flash_block_fill(computer->kernels, selector->block + (size_t) first * computer->code_bytes,
						 codes, count, computer->code_bytes);
		selector->open[first / FLASH_GROUP_LANES] = flash_first_lanes(count);
	}
}

/* Mark the candidates that the rule keeps, and return how many they are. */
static int
apply_rule(FlashSelector *selector, int capacity)
{
	int groups = FLASH_DIVIDE_UP(selector->count, FLASH_GROUP_LANES);
	int kept = 0;

	for (int i = 0; i < selector->count; i++)
	{
		selector->candidates[i].diverse = false;
		selector->limits[i] = flash_shorten_distance(
			selector->computer, selector->candidates[i].distance, selector->slack);
	}
	for (int group = 0; group < groups; group++)
		while (selector->open[group] != 0 && kept < capacity)
		{
			int index = group * FLASH_GROUP_LANES + flash_take_lane(&selector->open[group]);

			selector->candidates[index].diverse = true;
			kept++;
			occlude(selector, &selector->candidates[index], group, groups);
		}
	return kept;
}

static void
make_lanes(FlashSelector *selector, const FlashNode *owner)
{
	const FlashDistanceComputer *computer = selector->computer;

	for (int i = 0; i < selector->count && computer->make_lane != NULL; i++)
		selector->candidates[i].code = flash_make_lane(
			computer, flash_node_code(&selector->store->layout, owner),
			selector->candidates[i].code, selector->new_codes + (size_t) i * computer->code_bytes);
}

static int
choose_edges(FlashSelector *selector, FlashNode *owner, int fill)
{
	int capacity = flash_node_capacity(&selector->store->layout, owner);
	int spare = FLASH_MIN(fill, capacity) - apply_rule(selector, capacity);
	int count = 0;

	for (int i = 0; i < selector->count; i++)
		if (selector->candidates[i].diverse || spare-- > 0)
			selector->chosen[count++] = selector->candidates[i];
	flash_set_edges(selector->store, selector->computer->kernels, owner, selector->chosen, count);
	return count;
}

int
flash_select_edges(FlashSelector *selector, FlashNode *owner, const uint64_t *gone,
				   FlashNodeId gone_limit, int fill)
{
	make_lanes(selector, owner);
	if (owner->count > 0)
		add_present_neighbours(selector, owner, gone, gone_limit);
	lay_out(selector);
	return choose_edges(selector, owner, fill);
}

int
flash_select_first_edges(FlashSelector *selector, FlashNode *owner, int fill)
{
	const FlashDistanceComputer *computer = selector->computer;
	const uint8_t *code = flash_node_code(&selector->store->layout, owner);

	FLASH_ASSERT(owner->count == 0);
	make_lanes(selector, owner);
	lay_out(selector);
	computer->make_table(computer, code, selector->table);
	flash_enter_node(computer, selector->table, code, 0);
	flash_measure_block(computer, selector->table, selector->block, selector->count,
						selector->limits);
	for (int i = 0; i < selector->count; i++)
		selector->candidates[i].distance = selector->limits[i];
	return choose_edges(selector, owner, fill);
}

/* The distances of a list's lanes from its owner and from a new target. */
typedef struct Triangles
{
	uint16_t from_owner[FLASH_MAX_LANES];
	uint16_t from_target[FLASH_MAX_LANES];
} Triangles;

/* Apply the rule to one new edge: find whether it is occluded, or else clear what it occludes. */
static bool
judge_edge(const FlashSelector *selector, const Triangles *sides, int count, uint16_t distance,
		   uint32_t *diverse)
{
	uint16_t own[FLASH_GROUP_LANES];
	uint16_t limits[FLASH_GROUP_LANES];

	flash_fill_group(own, distance);
	flash_fill_group(limits, flash_shorten_distance(selector->computer, distance, selector->slack));
	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
		if (diverse[first / FLASH_GROUP_LANES] & flash_first_lanes(count - first) &
			~flash_lanes_less(own, sides->from_owner + first) &
			flash_lanes_less(sides->from_target + first, limits))
			return false;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
	{
		memcpy(limits, sides->from_owner + first, sizeof(limits));
		for (int i = 0; i < FLASH_GROUP_LANES && selector->slack != 0; i++)
			limits[i] = flash_shorten_distance(selector->computer, limits[i], selector->slack);
		diverse[first / FLASH_GROUP_LANES] &=
			~(flash_lanes_less(own, sides->from_owner + first) &
			  flash_lanes_less(sides->from_target + first, limits));
	}
	return true;
}

/* Edges are given up in this order: the occluded before the diverse, the far before the near. */
static inline uint32_t
weakness(bool diverse, uint16_t distance)
{
	return (uint32_t) !diverse << 16 | distance;
}

FLASH_VECTORISED static uint32_t
weakest_edge(const uint32_t *diverse, const uint16_t *distances, int count)
{
	uint32_t weakest = 0;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
	{
		uint32_t mask = diverse[first / FLASH_GROUP_LANES];

		for (int i = 0; i < FLASH_GROUP_LANES; i++)
		{
			uint32_t key = weakness((mask >> i) & 1, distances[first + i]) << 8 | (first + i);

			key = first + i < count ? key : 0;
			weakest = FLASH_MAX(weakest, key);
		}
	}
	return weakest;
}

/*
 * Selecting a whole list anew for one edge would take a table for each neighbour. The diverse bits
 * remember the last selection, so it is enough to compare the new edge with each present one, for
 * which the target's table serves. Nothing is written until the edge is known to be taken.
 */
bool
flash_offer_edge(FlashSelector *selector, FlashNode *owner, FlashCandidate target, uint8_t *table,
				 bool insist)
{
	const FlashDistanceComputer *computer = selector->computer;
	const FlashLayout *layout = &selector->store->layout;
	int count = owner->count;
	int groups = FLASH_DIVIDE_UP(count, FLASH_GROUP_LANES);
	int lane = count;
	uint32_t diverse[FLASH_MAX_GROUPS] = {0};
	uint8_t room[FLASH_MAX_CODE_BYTES];
	Triangles sides;

	if (flash_find_lane(flash_node_ids(layout, owner), count, target.id) >= 0)
		return false;
	for (int group = 0; group < groups; group++)
	{
		diverse[group] = owner->diverse[group];
		flash_fill_group(sides.from_owner + group * FLASH_GROUP_LANES, 0);
		flash_fill_group(sides.from_target + group * FLASH_GROUP_LANES, 0);
	}
	flash_enter_node(computer, table, flash_node_code(layout, owner), 0);
	flash_measure_block(computer, table, measure_edges(selector, owner, sides.from_owner), count,
						sides.from_target);
	target.diverse = judge_edge(selector, &sides, count, target.distance, diverse) || insist;

	if (count == flash_node_capacity(layout, owner))
	{
		uint32_t weakest = weakest_edge(diverse, sides.from_owner, count);

		if (!insist && weakness(target.diverse, target.distance) >= weakest >> 8)
			return false;
		lane = (int) (weakest & 0xff);
	}
	for (int group = 0; group < groups; group++)
		owner->diverse[group] = diverse[group];
	target.code = flash_make_lane(computer, flash_node_code(layout, owner), target.code, room);
	flash_set_edge(selector->store, computer->kernels, owner, lane, &target);
	flash_node_set_count(owner, FLASH_MAX(count, lane + 1));
	return true;
}

void
flash_drop_weakest_edge(FlashSelector *selector, FlashNode *owner)
{
	FlashStore *store = selector->store;
	uint16_t distances[FLASH_MAX_LANES] = {0};
	int last = owner->count - 1;
	int lane;

	FLASH_ASSERT(last >= 0);
	flash_block_get(measure_edges(selector, owner, distances), last, selector->old_codes,
					store->layout.code_bytes);
	lane = (int) (weakest_edge(owner->diverse, distances, owner->count) & 0xff);
	flash_set_edge(store, selector->computer->kernels, owner, lane,
				   &(FlashCandidate){flash_node_ids(&store->layout, owner)[last], distances[last],
									 flash_lane_is_set(owner->diverse, last), selector->old_codes});
	flash_node_set_count(owner, last);
}
