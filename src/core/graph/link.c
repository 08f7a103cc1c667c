#include "core/graph/link.h"

#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/graph/descent.h"
#include "core/graph/inherit.h"
#include "core/graph/node_rows.h"

/* A walk among dead nodes is widened up to this, to find enough living ones. */
#define MAX_EF 2048

/* A search also starts from those whose offers to so many of its nearest nodes are waiting. */
#define FOLLOWED_OFFERS 16

/* The width of a walk that stands for a descent's. */
#define SHORT_EF 3

/* The spacing is the distance of this candidate, which is the last row of a usual query. */
#define SPACING_RANK 10

FlashLinkRule
flash_hnsw_rule(int capacity, int ef_construction)
{
	return (FlashLinkRule){
		.ef_construction = ef_construction, .fill = capacity * 3 / 4, .offers = capacity};
}

FlashLinkRule
flash_live_hnsw_rule(int capacity, int ef_construction)
{
	FlashLinkRule rule = flash_hnsw_rule(capacity, ef_construction);

	rule.offers = capacity / 5;
	rule.inherits = true;
	return rule;
}

FlashLinkRule
flash_monotonic_rule(const FlashModel *model, int ef_construction, double tau)
{
	return (FlashLinkRule){
		.ef_construction = ef_construction,
		.slack = (float) (3 * tau * model->slack_unit),
		.whole_path = true,
	};
}

static void
allocate_walk(FlashLinker *linker, int ef)
{
	flash_walk_init(&linker->walk, linker->store, linker->computer, ef);
	flash_selector_init(&linker->selector, linker->computer, linker->store, linker->rule.slack,
						linker->walk.max_hops);
}

static void
free_walk(FlashLinker *linker)
{
	flash_selector_free(&linker->selector);
	flash_walk_free(&linker->walk);
}

static void
set_ef(FlashLinker *linker, int ef)
{
	if (ef == linker->walk.ef)
		return;
	free_walk(linker);
	allocate_walk(linker, ef);
}

void
flash_linker_init(FlashLinker *linker, FlashStore *store, const FlashDistanceComputer *computer,
				  FlashLinkRule rule)
{
	*linker = (FlashLinker){
		.store = store,
		.computer = computer,
		.rule = rule,
		.hint = FLASH_NO_NODE,
		.code = flash_alloc(store->layout.own_code_bytes),
		.table = flash_alloc_zero(computer->table_size),
	};
	allocate_walk(linker, rule.ef_construction);
}

void
flash_linker_free(FlashLinker *linker)
{
	free_walk(linker);
	flash_free(linker->code);
	flash_free(linker->table);
}

void
flash_linker_take(FlashLinker *linker, FlashNodeId id)
{
	const FlashNode *node;

	flash_poll();
	node = flash_read(linker->store, id);
	linker->id = id;
	linker->level = node->level;
	memcpy(linker->code, flash_node_code(&linker->store->layout, node),
		   linker->store->layout.own_code_bytes);
	flash_release(linker->store);
	linker->computer->make_table(linker->computer, linker->code, linker->table);
}

static void
follow_offers(FlashLinker *linker)
{
	FlashNodeId nearest[FOLLOWED_OFFERS];
	int count = flash_walk_nearest(&linker->walk, nearest, FOLLOWED_OFFERS);

	for (int i = 0; i < count; i++)
		flash_walk_from(&linker->walk, linker->offerer(linker, nearest[i]));
}

/*
 * Fill the selector with candidates for the node in hand. Dead nodes are walked through but are no
 * candidates, so after a mass deletion a walk of the usual width may find too few. It is then
 * repeated more widely. The caller holds no node.
 */
static void
find_candidates(FlashLinker *linker, FlashSeed from)
{
	FlashStore *store = linker->store;
	FlashWalk *walk = &linker->walk;
	FlashNodeId entry = store->methods->entry(store, linker->level);
	FlashNodeId seed = from == FLASH_FROM_SELF ? linker->id : entry;
	int enough = FLASH_MIN(store->layout.capacity, linker->rule.ef_construction) / 2;

	if (from == FLASH_FROM_ABOVE)
		seed = flash_descend(store, linker->computer, linker->table, linker->level);
	for (int ef = linker->rule.ef_construction;; ef = FLASH_MIN(4 * ef, MAX_EF))
	{
		set_ef(linker, ef);
		flash_walk_begin(walk, linker->table, linker->level, linker->id);
		flash_walk_from(walk, seed);
		flash_walk_from(walk, linker->hint);
		if (linker->offerer != NULL)
			follow_offers(linker);
		if (walk->hop_count < enough)
			flash_walk_from(walk, entry);
		if (walk->hop_count >= enough || ef >= MAX_EF || !flash_walk_was_cut_short(walk))
			break;
		flash_poll();
	}
	flash_walk_candidates(walk, &linker->selector, linker->rule.whole_path);
	if (linker->rule.inherits)
		flash_inherit_bridges(walk, &linker->selector);
	linker->entry = entry;
	linker->has_equal = false;
}

static bool
offer_back(FlashLinker *linker, const FlashCandidate *neighbour, bool insist)
{
	FlashCandidate self = {linker->id, neighbour->distance, false, linker->code};
	FlashNode *node = flash_write(linker->store, neighbour->id);
	bool changed = flash_node_takes_edges(node, linker->level) &&
				   flash_offer_edge(&linker->selector, node, self, linker->table, insist);

	linker->store->methods->release(linker->store, changed);
	return changed;
}

/* The node's own list comes first, so that whoever follows an edge to it can go on from there. */
static void
connect(FlashLinker *linker)
{
	FlashSelector *selector = &linker->selector;
	FlashNode *node = flash_write(linker->store, linker->id);
	bool is_new = node->role == FLASH_NODE_UNLINKED;
	int count =
		flash_select_edges(selector, node, linker->gone, linker->gone_limit, linker->rule.fill);
	bool accepted = false;

	FLASH_ASSERT(count <= flash_node_capacity(&linker->store->layout, node));
	node->role = FLASH_NODE_MEMBER;
	flash_commit(linker->store);
	for (int i = 0; i < count; i++)
		if (selector->chosen[i].diverse || i < linker->rule.offers)
			accepted |= (linker->defers_offer != NULL &&
						 linker->defers_offer(linker, &selector->chosen[i])) ||
						offer_back(linker, &selector->chosen[i], false);
	if (is_new && !accepted && count > 0)
		offer_back(linker, &selector->chosen[0], true);
}

static void
set_role(FlashLinker *linker, FlashNodeRole role, FlashNodeId next_twin)
{
	FlashNode *node = flash_write(linker->store, linker->id);

	node->role = (uint8_t) role;
	node->link = next_twin;
	flash_commit(linker->store);
}

/*
 * Put the node at the front of the twins of `head`. Returns false if the head has died. This is not
 * to be cancelled, which would leave a twin of nothing.
 */
static bool
join_twins(FlashLinker *linker, FlashNodeId head)
{
	FlashNodeId next = FLASH_NO_NODE;

	FLASH_ASSERT(head != linker->id && linker->level == 0);
	for (;;)
	{
		FlashNode *node;
		bool usable;

		set_role(linker, FLASH_NODE_TWIN, next);
		node = flash_write(linker->store, head);
		usable = flash_node_takes_edges(node, 0);
		if (usable && node->link == next)
		{
			node->link = linker->id;
			flash_commit(linker->store);
			return true;
		}
		next = node->link;
		flash_release(linker->store);
		if (!usable)
		{
			set_role(linker, FLASH_NODE_UNLINKED, FLASH_NO_NODE);
			return false;
		}
	}
}

void
flash_link_search(FlashLinker *linker, const uint8_t *code)
{
	linker->id = FLASH_NO_NODE;
	linker->level = 0;
	memcpy(linker->code, code, linker->store->layout.own_code_bytes);
	linker->computer->make_table(linker->computer, linker->code, linker->table);
	find_candidates(linker, FLASH_FROM_ABOVE);
}

FlashNodeId
flash_find_head(const FlashLinker *linker)
{
	const FlashSelector *selector = &linker->selector;
	int copies = linker->has_equal ? 0 : linker->rule.copies;

	for (int i = 0; i < selector->count && selector->candidates[i].distance == 0; i++)
		if (flash_codes_coincide(linker->computer, selector->candidates[i].code, linker->code) &&
			copies-- == 0)
			return selector->candidates[i].id;
	return FLASH_NO_NODE;
}

/*
 * The candidates were found with no node held, so any of them may have died since, and another
 * process may be starting the same empty layer. Either race is lost safely: a twin whose head has
 * died becomes a member, and the loser of the entry searches again and links to the winner.
 */
bool
flash_link_found(FlashLinker *linker, FlashNodeId id)
{
	FlashStore *store = linker->store;
	const FlashSelector *selector = &linker->selector;
	bool may_be_twin;

	linker->id = id;
	for (may_be_twin = linker->level == 0;; may_be_twin = false)
	{
		FlashNodeId head = may_be_twin ? flash_find_head(linker) : FLASH_NO_NODE;

		if (head != FLASH_NO_NODE && join_twins(linker, head))
			return false;
		connect(linker);

		/* With nothing alive on the layer, this node starts it anew, unless another just has. */
		if (selector->count > 0 ||
			store->methods->swap_entry(store, linker->level, linker->entry, id))
			return true;
		find_candidates(linker, FLASH_FROM_ABOVE);
	}
}

bool
flash_link(FlashLinker *linker, FlashNodeId id)
{
	flash_linker_take(linker, id);
	find_candidates(linker, FLASH_FROM_ABOVE);
	return flash_link_found(linker, id);
}

double
flash_log_spacing(const FlashLinker *linker)
{
	const FlashSelector *selector = &linker->selector;
	int ample = linker->computer->ample_spacing;
	int distance = selector->count > 0
					   ? selector->candidates[FLASH_MIN(selector->count, SPACING_RANK) - 1].distance
					   : FLASH_FAR;

	return log1p(ample > 0 ? FLASH_MIN(distance, ample) : distance);
}

void
flash_relink(FlashLinker *linker, FlashNodeId id, FlashSeed from)
{
	flash_linker_take(linker, id);
	find_candidates(linker, from);
	connect(linker);
}

void
flash_link_back(FlashLinker *linker, FlashNodeId id)
{
	const FlashLayout *layout = &linker->store->layout;
	FlashNodeId ids[FLASH_MAX_NEIGHBOURS];
	uint16_t distances[FLASH_MAX_LANES];
	const FlashNode *node;
	int count;

	flash_linker_take(linker, id);
	node = flash_read(linker->store, id);
	count = flash_node_count(node);
	memcpy(ids, flash_node_ids(layout, node), sizeof(FlashNodeId) * count);
	flash_measure_neighbours(linker->store, linker->computer, linker->table, node, count,
							 distances);
	flash_release(linker->store);
	for (int lane = 0; lane < count; lane++)
		offer_back(linker, &(FlashCandidate){.id = ids[lane], .distance = distances[lane]}, false);
}

/* The nearest member that a short walk finds, or one with no id. */
static FlashCandidate
walk_shortly(FlashLinker *linker, FlashNodeId start, int ef)
{
	set_ef(linker, ef);
	flash_walk_begin(&linker->walk, linker->table, linker->level, linker->id);
	flash_walk_from(&linker->walk, start);
	flash_walk_candidates(&linker->walk, &linker->selector, false);
	return linker->selector.count > 0 ? linker->selector.candidates[0]
									  : (FlashCandidate){.id = FLASH_NO_NODE};
}

/* Where a walk is stuck no neighbour is nearer to the target, so selection will keep the edge. */
void
flash_bridge_to(FlashLinker *linker, FlashNodeId dead, const FlashNodeId *starts, int count)
{
	const FlashSelector *selector = &linker->selector;
	FlashCandidate heir;
	int far;

	flash_linker_take(linker, dead);
	if ((heir = walk_shortly(linker, dead, 4 * SHORT_EF)).id == FLASH_NO_NODE)
		return;
	far = flash_scale_distance(linker->computer, heir.distance, FLASH_BRIDGE_FACTOR);
	flash_linker_take(linker, heir.id);
	for (int i = 0; i < count; i++)
	{
		(void) walk_shortly(linker, starts[i], SHORT_EF);
		for (int end = 0; end < FLASH_MIN(selector->count, SHORT_EF); end++)
			if (selector->candidates[0].distance > far)
				(void) offer_back(linker, &selector->candidates[end], true);
	}
}

/* Would an edge from this node displace none, or only an occluded one? */
static bool
has_spare_lane(FlashStore *store, FlashNodeId id)
{
	const FlashNode *node = flash_read(store, id);
	int count = flash_node_count(node);
	int capacity = flash_node_capacity(&store->layout, node);
	int diverse = 0;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
		diverse += __builtin_popcount(node->diverse[first / FLASH_GROUP_LANES] &
									  flash_first_lanes(count - first));
	flash_release(store);
	return diverse < capacity;
}

bool
flash_attach(FlashLinker *linker, FlashNodeId id)
{
	const FlashSelector *selector = &linker->selector;

	flash_linker_take(linker, id);
	find_candidates(linker, FLASH_FROM_ENTRY);
	for (int i = 0; i < selector->count; i++)
		if (has_spare_lane(linker->store, selector->candidates[i].id))
			return offer_back(linker, &selector->candidates[i], true);
	return selector->count > 0 && offer_back(linker, &selector->candidates[0], true);
}
