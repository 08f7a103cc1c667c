#include "core/graph/walk.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

#define EMPTY_KEY UINT32_MAX
#define EXPANDED 1
#define MAX_VISITS INT16_MAX

/* The visited bitmap has at least 2^17 bits, 16 kB, so that it stays in the first cache. */
#define MIN_SEEN_SHIFT 17

static inline uint32_t
pool_key(int distance, int visit)
{
	return (uint32_t) distance << 16 | (uint32_t) visit << 1;
}

static inline int
key_distance(uint32_t key)
{
	return (int) (key >> 16);
}

static inline int
key_visit(uint32_t key)
{
	return (int) (key & UINT16_MAX) >> 1;
}

/* The first rows of a build have ids at wide, even strides, so the high bits must count too. */
static inline uint32_t
seen_bit(FlashNodeId id, uint32_t mask)
{
	return (id ^ id >> MIN_SEEN_SHIFT) & mask;
}

void
flash_walk_init(FlashWalk *walk, FlashStore *store, const FlashDistanceComputer *computer, int ef)
{
	uint32_t seen_bits = 1 << MIN_SEEN_SHIFT;

	while (seen_bits < (uint32_t) ef * 2048)
		seen_bits *= 2;
	*walk = (FlashWalk){
		.store = store,
		.computer = computer,
		.ef = ef,
		.pool_size = FLASH_ROUND_UP(ef, 16),
		.max_visits = FLASH_MIN(16 * ef + 2048, MAX_VISITS),
		.max_hops = 2 * ef + 128,
		.seen = flash_alloc_zero(seen_bits / 8),
		.seen_mask = seen_bits - 1,
	};
	walk->pool = flash_alloc(sizeof(uint32_t) * walk->pool_size);
	walk->visits = flash_alloc(sizeof(FlashVisit) * walk->max_visits);
	walk->hop_keys = flash_alloc(sizeof(uint32_t) * walk->max_hops);
	walk->hop_codes = flash_alloc((size_t) walk->max_hops * store->layout.own_code_bytes);
}

void
flash_walk_free(FlashWalk *walk)
{
	flash_free(walk->seen);
	flash_free(walk->pool);
	flash_free(walk->visits);
	flash_free(walk->hop_keys);
	flash_free(walk->hop_codes);
}

void
flash_walk_begin(FlashWalk *walk, uint8_t *table, int level, FlashNodeId self)
{
	if (walk->store->layout.compact)
		memset(walk->seen, 0, (walk->seen_mask + 1) / 8);
	for (int i = 0; i < walk->visit_count; i++)
		walk->seen[seen_bit(walk->visits[i].id, walk->seen_mask) / 64] = 0;
	memset(walk->pool, 0xff, sizeof(uint32_t) * walk->pool_size);
	walk->table = table;
	walk->level = level;
	walk->self = self;
	walk->visit_count = 0;
	walk->hop_count = 0;
}

/* Make a key for each of `lanes` that is new. Branch-free: half are, at random. */
static inline int
visit_lanes(FlashWalk *walk, uint32_t lanes, const FlashNodeId *ids, const uint16_t *distances,
			uint32_t *restrict keys)
{
	uint64_t *restrict seen = walk->seen;
	FlashVisit *restrict visits = walk->visits;
	uint32_t mask = walk->seen_mask;
	int first = walk->visit_count;
	int visit = first;

	while (lanes != 0)
	{
		int lane = flash_take_lane(&lanes);
		FlashNodeId id = ids[lane];
		bool fresh = !flash_bit_test(seen, seen_bit(id, mask));

		flash_bit_set(seen, seen_bit(id, mask));
		visits[visit] = (FlashVisit){id, -1};
		keys[visit - first] = pool_key(distances[lane], visit);
		visit += fresh;
	}
	FLASH_ASSERT(visit < walk->max_visits);
	walk->visit_count = visit;
	return visit - first;
}

int
flash_walk_radius(const FlashWalk *walk)
{
	return FLASH_MIN(key_distance(walk->pool[walk->ef - 1]), FLASH_FAR);
}

/* Take a key out of the pool, if it is still there. */
static void
withdraw(FlashWalk *walk, uint32_t key)
{
	uint32_t *end = walk->pool + walk->pool_size;

	for (uint32_t *place = walk->pool; place < end && *place <= key; place++)
		if (*place == key)
		{
			memmove(place, place + 1, sizeof(uint32_t) * (end - place - 1));
			end[-1] = EMPTY_KEY;
			return;
		}
}

static inline bool
is_seen(const FlashWalk *walk, FlashNodeId id)
{
	return flash_bit_test(walk->seen, seen_bit(id, walk->seen_mask));
}

/* Make a key for each of a block's lanes that is new and nearer than `bound`. */
static int
visit_block(FlashWalk *walk, const uint8_t *block, const FlashNodeId *ids, int count, int bound,
			uint32_t *keys)
{
	int code_bytes = walk->store->layout.code_bytes;
	int made = 0;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
	{
		uint16_t distances[FLASH_GROUP_LANES];
		uint32_t lanes =
			walk->computer->measure(walk->table, block + (size_t) first * code_bytes, code_bytes,
									flash_first_lanes(count - first), bound, distances);

		made += visit_lanes(walk, lanes, ids + first, distances, keys + made);
	}
	return made;
}

/* Gathering a code takes far longer than measuring it, so none is gathered twice. */
static int
visit_gathered(FlashWalk *walk, const FlashNodeId *ids, int count, int bound, uint32_t *keys)
{
	FlashNodeId unseen[FLASH_MAX_NEIGHBOURS];
	int lanes = 0;
	int made;

	for (int i = 0; i < count; i++)
	{
		unseen[lanes] = ids[i];
		lanes += !is_seen(walk, ids[i]);
	}
	made = visit_block(walk, walk->store->methods->gather(walk->store, unseen, lanes), unseen,
					   lanes, bound, keys);
	for (int lane = 0; lane < lanes; lane++)
		flash_bit_set(walk->seen, seen_bit(unseen[lane], walk->seen_mask));
	return made;
}

/*
 * Read the node of a pool key, and make a key for each neighbour that is new and near enough. If
 * entering the node gives a truer distance than the lane that led there, its own key is made anew
 * too, or a rough lane would keep its place in the pool. Returns the number of keys.
 */
static int
expand(FlashWalk *walk, uint32_t key, uint32_t *keys)
{
	const FlashLayout *layout = &walk->store->layout;
	FlashVisit *visit = &walk->visits[key_visit(key)];
	const FlashNode *node = flash_read(walk->store, visit->id);
	const uint8_t *code = flash_node_code(layout, node);
	int distance = flash_enter_node(walk->computer, walk->table, code, key_distance(key));
	int bound = flash_walk_radius(walk);
	int count = flash_node_routes(node, walk->level) ? flash_node_count(node) : 0;
	const FlashNodeId *ids = flash_node_ids(layout, node);
	int made = 0;

	if (distance != key_distance(key))
	{
		withdraw(walk, key);
		key = keys[made++] = pool_key(distance, key_visit(key)) | EXPANDED;
	}
	made += layout->compact
				? visit_gathered(walk, ids, count, bound, keys + made)
				: visit_block(walk, flash_node_block(layout, node), ids, count, bound, keys + made);
	if (flash_node_takes_edges(node, walk->level) && visit->id != walk->self)
	{
		FLASH_ASSERT(walk->hop_count < walk->max_hops);
		visit->hop = walk->hop_count++;
		walk->hop_keys[visit->hop] = key;
		memcpy(walk->hop_codes + (size_t) visit->hop * layout->own_code_bytes, code,
			   layout->own_code_bytes);
	}
	flash_release(walk->store);
	return made;
}

static bool
has_room(const FlashWalk *walk)
{
	return walk->hop_count < walk->max_hops &&
		   walk->visit_count + FLASH_MAX_LANES < walk->max_visits;
}

/* Mark the nearest keys not yet expanded, which start at `first`, and give them and their ids. */
static int
take_beam(FlashWalk *walk, int first, uint32_t *beam, FlashNodeId *ids)
{
	int room = flash_beam_size(walk->hop_count);
	int count = 0;

	for (int i = first; i < walk->ef && count < room; i++)
	{
		beam[count] = walk->pool[i] | EXPANDED;
		count += !(walk->pool[i] & EXPANDED);
		walk->pool[i] |= EXPANDED;
	}
	for (int i = 0; i < count; i++)
		ids[i] = walk->visits[key_visit(beam[i])].id;
	return count;
}

void
flash_walk_from(FlashWalk *walk, FlashNodeId seed)
{
	FlashStore *store = walk->store;
	const FlashKernels *kernels = walk->computer->kernels;
	uint32_t keys[FLASH_MAX_LANES + 1];
	uint16_t distance;
	int next;

	if (seed == FLASH_NO_NODE || !has_room(walk) || is_seen(walk, seed))
		return;
	distance = (uint16_t) flash_measure_code(
		walk->computer, walk->table, flash_node_code(&store->layout, flash_read(store, seed)));
	flash_release(store);

	next = kernels->merge(walk->pool, walk->pool_size, keys,
						  visit_lanes(walk, 1, &seed, &distance, keys));
	while (next < walk->ef && has_room(walk))
	{
		uint32_t beam[FLASH_BEAM] = {0};
		FlashNodeId ids[FLASH_BEAM];
		int count = take_beam(walk, next, beam, ids);

		for (int i = 0; i < count && has_room(walk); i++)
		{
			flash_prefetch_beam(store, ids, count, i, store->layout.walked_bytes);
			next = kernels->merge(walk->pool, walk->pool_size, keys, expand(walk, beam[i], keys));
		}
	}
}

bool
flash_walk_was_cut_short(const FlashWalk *walk)
{
	return walk->visit_count >= walk->ef;
}

static FlashCandidate
candidate_at(const FlashWalk *walk, uint32_t key)
{
	const FlashVisit *visit = &walk->visits[key_visit(key)];

	return (FlashCandidate){visit->id, (uint16_t) key_distance(key), false,
							walk->hop_codes +
								(size_t) visit->hop * walk->store->layout.own_code_bytes};
}

void
flash_walk_candidates(const FlashWalk *walk, FlashSelector *selector, bool whole_path)
{
	int count = 0;

	for (int i = 0; i < walk->ef && walk->pool[i] != EMPTY_KEY; i++)
		if (walk->visits[key_visit(walk->pool[i])].hop >= 0)
			selector->candidates[count++] = candidate_at(walk, walk->pool[i]);
	selector->count = count;

	/* Dead nodes may have crowded the pool; the living ones passed on the way then make up. */
	if (whole_path || count < walk->ef / 2)
		for (int hop = walk->hop_count - 1; hop >= 0; hop--)
			if (walk->hop_keys[hop] > walk->pool[walk->ef - 1])
				flash_selector_add(selector, candidate_at(walk, walk->hop_keys[hop]));
}

int
flash_walk_nearest(const FlashWalk *walk, FlashNodeId *ids, int room)
{
	int count = 0;

	for (; count < FLASH_MIN(room, walk->ef) && walk->pool[count] != EMPTY_KEY; count++)
		ids[count] = walk->visits[key_visit(walk->pool[count])].id;
	return count;
}

/* The edge that led here may be stale, so the code and the distance come from the node itself. */
void
flash_walk_adopt(FlashWalk *walk, FlashSelector *selector, FlashNodeId id)
{
	const FlashDistanceComputer *computer = walk->computer;
	size_t code_bytes = walk->store->layout.own_code_bytes;
	const FlashNode *node;

	if (id == walk->self || walk->hop_count == walk->max_hops || flash_selector_has(selector, id))
		return;
	node = flash_read(walk->store, id);
	if (flash_node_takes_edges(node, walk->level))
	{
		uint8_t *code = walk->hop_codes + (size_t) walk->hop_count++ * code_bytes;
		int distance;

		memcpy(code, flash_node_code(&walk->store->layout, node), code_bytes);
		distance = flash_measure_code(computer, walk->table, code);
		flash_selector_add(selector, (FlashCandidate){id, (uint16_t) distance, false, code});
	}
	flash_release(walk->store);
}
