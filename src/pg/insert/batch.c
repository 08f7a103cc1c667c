/*
 * The nodes are taken a segment at a time, as many as fit in memory. There they are linked in
 * locality order, to each other and to the graph, and then they are written back. The edges back
 * from the graph are only offers until the end, when they are sorted by page.
 */
#include "postgres.h"

#include "lib/qunique.h"
#include "port/pg_bitutils.h"
#include "utils/memutils.h"

#include "core/build/locality.h"
#include "pg/insert/batch.h"
#include "pg/insert/drift.h"
#include "pg/insert/promote.h"
#include "pg/storage/codes.h"

/* Offers that a row makes, about. Memory is reserved for so many. */
#define OFFERS_PER_ROW 12

/*
 * One offer in this many may be given up, where it alone would have a page logged. With more, the
 * new rows would be found less often; with fewer, a load of a tenth would log nearly every page.
 */
#define SPARED_ONE_IN 24

/* Of the memory, the segment takes half, and the rows and the cache of codes a quarter each. */
#define SEGMENT_SHARE 2
#define ROW_SHARE 4

typedef struct Offer
{
	FlashNodeId target;
	uint32 row;
	uint16 distance;
	uint8 rank; /* of the target among the row's neighbours, from the nearest */
} Offer;

typedef struct Row
{
	FlashNodeId id;
	FlashNodeId nearest; /* what the search found; FLASH_NO_NODE if nothing */
	bool is_member;
	bool is_promoted;
	bool is_reached; /* an edge back has been taken, or offered within the segment */
} Row;

typedef struct Batch
{
	FlashGraph graph; /* first, so that its store's methods can find the rest */
	const FlashStoreMethods *pages;
	FlashLinker linker;
	double log_spacing; /* summed over the rows */

	Row *rows; /* by ascending id */
	uint8 *codes;
	uint32 row_count;
	uint32 row_in_hand;

	/* The rows from `first` on are the segment. Their nodes stand in for those in the pages. */
	uint32 first;
	uint8 *nodes;
	bool shows_segment;
	bool holds_copy;

	Offer *offers;
	size_t offer_count;
	size_t offer_room;

	/* For each target, by its low bits, the last offer to it. A few are lost, which does no harm.
	 */
	uint32 *last_offers;
	uint32 last_mask;
} Batch;

#define ST_SORT sort_offers
#define ST_ELEMENT_TYPE Offer
#define ST_COMPARE(a, b)                                                                           \
	((a)->target != (b)->target ? ((a)->target > (b)->target) - ((a)->target < (b)->target)        \
								: (a)->distance - (b)->distance)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

#define ST_SORT sort_ids
#define ST_ELEMENT_TYPE FlashNodeId
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static int
compare_ids(const void *a, const void *b)
{
	return *(const FlashNodeId *) a != *(const FlashNodeId *) b;
}

static size_t
row_size(const FlashLayout *layout)
{
	return sizeof(Row) + layout->own_code_bytes + OFFERS_PER_ROW * (sizeof(Offer) + sizeof(uint32));
}

size_t
flash_batch_room(const FlashGraph *graph, size_t memory)
{
	return Min(Max(memory / ROW_SHARE / row_size(&graph->store.layout), 1),
			   PG_INT32_MAX / FLASH_MAX_NEIGHBOURS);
}

static uint8 *
code_of(const Batch *batch, uint32 row)
{
	return batch->codes + (size_t) row * batch->graph.store.layout.own_code_bytes;
}

static FlashNode *
copy_of(const Batch *batch, uint32 row)
{
	return (FlashNode *) (batch->nodes +
						  (size_t) (row - batch->first) * batch->graph.store.layout.walked_bytes);
}

/* NULL unless the node is in the segment. */
static FlashNode *
find_copy(const Batch *batch, FlashNodeId id)
{
	uint32 low = batch->first;
	uint32 high = batch->row_count - 1;

	if (!batch->shows_segment || id < batch->rows[low].id || id > batch->rows[high].id)
		return NULL;
	while (low < high)
	{
		uint32 middle = low + (high - low) / 2;

		if (batch->rows[middle].id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return batch->rows[low].id == id ? copy_of(batch, low) : NULL;
}

static const FlashNode *
batch_read(FlashStore *store, FlashNodeId id)
{
	Batch *batch = (Batch *) store;
	const FlashNode *copy = find_copy(batch, id);

	batch->holds_copy = copy != NULL;
	return copy != NULL ? copy : batch->pages->read(store, id);
}

static FlashNode *
batch_write(FlashStore *store, FlashNodeId id)
{
	Batch *batch = (Batch *) store;
	FlashNode *copy = find_copy(batch, id);

	batch->holds_copy = copy != NULL;
	return copy != NULL ? copy : batch->pages->write(store, id);
}

static void
batch_release(FlashStore *store, bool changed)
{
	Batch *batch = (Batch *) store;

	if (!batch->holds_copy)
		batch->pages->release(store, changed);
	batch->holds_copy = false;
}

static bool
defer_offer(FlashLinker *linker, const FlashCandidate *neighbour)
{
	Batch *batch = (Batch *) linker->store;

	if (find_copy(batch, neighbour->id) != NULL)
	{
		batch->rows[batch->row_in_hand].is_reached = true;
		return false;
	}
	Assert(batch->offer_count < batch->offer_room);
	batch->last_offers[neighbour->id & batch->last_mask] = (uint32) batch->offer_count;
	batch->offers[batch->offer_count++] =
		(Offer){neighbour->id, batch->row_in_hand, neighbour->distance,
				(uint8) (neighbour - linker->selector.chosen)};
	return true;
}

static FlashNodeId
find_offerer(FlashLinker *linker, FlashNodeId id)
{
	const Batch *batch = (Batch *) linker->store;
	uint32 last = batch->last_offers[id & batch->last_mask];

	if (last >= batch->offer_count || batch->offers[last].target != id)
		return FLASH_NO_NODE;
	return batch->rows[batch->offers[last].row].id;
}

static bool
is_claimed(const FlashLayout *layout, const FlashNode *node)
{
	return flash_node_holds_row(node) && node->role == FLASH_NODE_UNLINKED &&
		   flash_node_ids(layout, node)[0] == (FlashNodeId) MyProcPid;
}

/* Start a segment with up to `room` of the nodes. Returns how many ids that has used up. */
static size_t
read_segment(Batch *batch, const FlashNodeId *ids, size_t count, size_t room)
{
	FlashStore *store = &batch->graph.store;
	size_t used = 0;

	batch->first = batch->row_count;
	for (; used < count && batch->row_count - batch->first < room; used++)
	{
		const FlashNode *node;

		flash_poll();
		if ((node = flash_peek(store, ids[used])) == NULL)
			continue;
		if (is_claimed(&store->layout, node))
		{
			memcpy(copy_of(batch, batch->row_count), node, store->layout.walked_bytes);
			memcpy(code_of(batch, batch->row_count), flash_node_code(&store->layout, node),
				   store->layout.own_code_bytes);
			batch->rows[batch->row_count++] = (Row){.id = ids[used]};
		}
		flash_release(store);
	}
	return used;
}

/* A twin, or the first node of a graph, changes more than a list. It is linked in its page, later.
 */
static void
link_in_memory(Batch *batch, uint32 number)
{
	FlashLinker *linker = &batch->linker;
	Row *row = &batch->rows[number];
	FlashNodeId head;

	if (batch->offer_room - batch->offer_count < FLASH_MAX_NEIGHBOURS)
	{
		batch->offer_room += batch->offer_room / 8 + FLASH_MAX_NEIGHBOURS;
		batch->offers = flash_realloc(batch->offers, sizeof(Offer) * batch->offer_room);
	}
	flash_poll();
	flash_link_search(linker, code_of(batch, number));
	batch->log_spacing += flash_log_spacing(linker);
	head = flash_find_head(linker);
	row->nearest = linker->selector.count > 0 ? linker->selector.candidates[0].id : FLASH_NO_NODE;
	row->is_member = head == FLASH_NO_NODE && row->nearest != FLASH_NO_NODE;
	batch->row_in_hand = number;
	if (row->is_member)
		(void) flash_link_found(linker, row->id);
}

/* Which places in the order are promoted differs from segment to segment, as some are very short.
 */
static bool
is_promoted(const Batch *batch, int place)
{
	return (flash_mix(batch->rows[batch->first].id) + place) % FLASH_FANOUT == 0;
}

/*
 * Nothing in the graph leads to the segment yet, so each search also starts from the row before it
 * in the order. The promoted rows go first, and so lay long edges across the segment.
 */
static void
link_segment(Batch *batch, const int *order, int count)
{
	FlashLinker *linker = &batch->linker;

	batch->shows_segment = true;
	linker->defers_offer = defer_offer;
	linker->offerer = find_offerer;
	for (int pass = 0; pass < 2; pass++)
		for (int place = 0; place < count; place++)
		{
			const Row *row = &batch->rows[batch->first + order[place]];

			if (is_promoted(batch, place) == (pass == 0))
				link_in_memory(batch, batch->first + order[place]);
			if (row->is_member)
				linker->hint = row->id;
		}
	linker->defers_offer = NULL;
	linker->offerer = NULL;
	batch->shows_segment = false;
}

/* VACUUM may have buried a node meanwhile. It still becomes a member, as others have edges to it.
 */
static void
write_segment(Batch *batch)
{
	FlashGraph *graph = &batch->graph;
	const FlashLayout *layout = &graph->store.layout;

	for (uint32 row = batch->first; row < batch->row_count;)
	{
		BlockNumber block = batch->rows[row].id / graph->slots_per_page;
		Page page;

		flash_poll();
		page = flash_graph_write_page(graph, block);
		for (; row < batch->row_count && batch->rows[row].id / graph->slots_per_page == block;
			 row++)
		{
			FlashNode *node =
				flash_page_slot(page, layout, batch->rows[row].id % graph->slots_per_page);
			const FlashNode *copy = copy_of(batch, row);

			Assert(node->state != FLASH_NODE_FREE && node->role == FLASH_NODE_UNLINKED);
			node->role = copy->role;
			node->count = copy->count;
			memcpy(node->diverse, copy->diverse, layout->sketch_offset - sizeof(FlashNode));
		}
		flash_commit(&graph->store);
	}
}

/* Twins and first nodes are linked in their pages. */
static void
link_in_pages(Batch *batch, const int *order, int count)
{
	FlashLinker *linker = &batch->linker;

	for (int place = 0; place < count; place++)
	{
		Row *row = &batch->rows[batch->first + order[place]];

		linker->hint = row->nearest;
		row->is_promoted =
			(row->is_member || flash_link(linker, row->id)) && is_promoted(batch, place);
	}
	linker->hint = FLASH_NO_NODE;
}

static bool
make_offer(Batch *batch, FlashNode *target, const Offer *offer, bool insist)
{
	FlashLinker *linker = &batch->linker;
	FlashCandidate edge = {batch->rows[offer->row].id, offer->distance, false,
						   code_of(batch, offer->row)};

	if (!flash_node_takes_edges(target, 0))
		return false;
	linker->computer->make_table(linker->computer, edge.code, linker->table);
	return flash_offer_edge(&linker->selector, target, edge, linker->table, insist);
}

static void
offer_to_page(Batch *batch, const Offer *offers, size_t count)
{
	FlashGraph *graph = &batch->graph;
	BlockNumber block = offers[0].target / graph->slots_per_page;
	bool changed = false;
	Page page;

	flash_poll();
	page = flash_graph_write_page(graph, block);
	for (size_t i = 0; i < count; i++)
		if (make_offer(
				batch,
				flash_graph_slot(graph, page, block, offers[i].target % graph->slots_per_page),
				&offers[i], false))
			changed = batch->rows[offers[i].row].is_reached = true;
	graph->store.methods->release(&graph->store, changed);
}

/* Of the sorted offers, the first that is for a later page than this one. */
static size_t
next_page(const Batch *batch, size_t first)
{
	uint32 per_page = batch->graph.slots_per_page;
	size_t end = first + 1;

	while (end < batch->offer_count &&
		   batch->offers[end].target / per_page == batch->offers[first].target / per_page)
		end++;
	return end;
}

/* The rank from which on the lone offers are few enough to give up. */
static int
spared_rank(const Batch *batch)
{
	size_t lone[FLASH_MAX_NEIGHBOURS] = {0};
	size_t spared = 0;
	int rank = FLASH_MAX_NEIGHBOURS;

	for (size_t first = 0, end; first < batch->offer_count; first = end)
		if ((end = next_page(batch, first)) == first + 1)
			lone[batch->offers[first].rank]++;
	while (rank > 1 && (spared += lone[rank - 1]) <= batch->offer_count / SPARED_ONE_IN)
		rank--;
	return rank;
}

static void
make_offers(Batch *batch)
{
	int spared;

	sort_offers(batch->offers, batch->offer_count);
	spared = spared_rank(batch);
	for (size_t first = 0, end; first < batch->offer_count; first = end)
		if ((end = next_page(batch, first)) > first + 1 || batch->offers[first].rank < spared)
			offer_to_page(batch, batch->offers + first, end - first);
}

/* As in a single insert, a row that every neighbour has refused is pressed on the nearest. */
static void
insist_on_edges(Batch *batch)
{
	FlashLinker *linker = &batch->linker;

	for (uint32 number = 0; number < batch->row_count; number++)
	{
		const Row *row = &batch->rows[number];
		Offer offer = {.target = row->nearest, .row = number};
		FlashNode *target;

		if (!row->is_member || row->is_reached)
			continue;
		flash_linker_take(linker, row->id);
		target = flash_write(linker->store, row->nearest);
		offer.distance = (uint16_t) flash_measure_code(
			linker->computer, linker->table, flash_node_code(&linker->store->layout, target));
		linker->store->methods->release(linker->store, make_offer(batch, target, &offer, true));
	}
}

static void
link_rows(Batch *batch, const FlashNodeId *ids, size_t count, size_t room)
{
	int *order = flash_alloc(sizeof(int) * room);

	for (size_t used = 0; used < count;)
	{
		int rows;

		used += read_segment(batch, ids + used, count - used, room);
		if ((rows = (int) (batch->row_count - batch->first)) == 0)
			break;
		flash_order_codes(&batch->graph.computer, code_of(batch, batch->first), rows, order);
		link_segment(batch, order, rows);
		write_segment(batch);
		link_in_pages(batch, order, rows);
	}
	make_offers(batch);
	insist_on_edges(batch);
	for (const Row *row = batch->rows; row < batch->rows + batch->row_count; row++)
		if (row->is_promoted)
			flash_promote(&batch->graph, &batch->linker, row->id, row->id);
}

static void
count_spacing(Batch *batch)
{
	FlashMetaEdit change;

	if (batch->row_count == 0 || batch->graph.predecessor != 0)
		return;
	change = flash_meta_edit(batch->graph.index);
	flash_count_spacing(change.meta, batch->log_spacing / batch->row_count, batch->row_count);
	flash_meta_finish(change);
}

/* A slot comes twice if VACUUM has freed it in between. */
void
flash_link_batch(FlashGraph *graph, FlashLinkRule rule, FlashNodeId *ids, size_t count,
				 size_t memory)
{
	const FlashLayout *layout = &graph->store.layout;
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw batch", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	size_t segments = FLASH_DIVIDE_UP(count, memory / SEGMENT_SHARE / layout->walked_bytes);
	size_t room = FLASH_DIVIDE_UP(count, Max(segments, 1));
	FlashStoreMethods methods = *graph->store.methods;
	Batch batch = {
		.pages = graph->store.methods,
		.rows = flash_alloc(sizeof(Row) * count),
		.codes = flash_alloc(layout->own_code_bytes * count),
		.nodes = flash_alloc(layout->walked_bytes * room),
		.offers = flash_alloc(sizeof(Offer) * OFFERS_PER_ROW * count),
		.offer_room = OFFERS_PER_ROW * count,
		.last_mask = pg_prevpower2_32((uint32) (OFFERS_PER_ROW * count + 1)) - 1,
	};

	flash_graph_unpin(graph);
	batch.graph = *graph;
	batch.last_offers = flash_alloc_zero(sizeof(uint32) * (batch.last_mask + 1));
	methods.read = batch_read;
	methods.write = batch_write;
	methods.release = batch_release;
	batch.graph.store.methods = &methods;
	if (layout->compact)
		batch.graph.codes = flash_code_cache_create(
			layout, Min(memory / ROW_SHARE, count * layout->capacity * layout->code_bytes));
	flash_linker_init(&batch.linker, &batch.graph.store, &batch.graph.computer, rule);
	sort_ids(ids, count);
	link_rows(&batch, ids, qunique(ids, count, sizeof(FlashNodeId), compare_ids), room);
	count_spacing(&batch);

	flash_graph_unpin(&batch.graph);
	graph->meta = batch.graph.meta;
	graph->target_block = batch.graph.target_block;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/* Some node may have an edge to any of them already, so none becomes a twin. */
void
flash_relink_batch(FlashGraph *graph, FlashLinkRule rule, const FlashNodeId *ids, size_t count)
{
	FlashStore *store = &graph->store;
	FlashLinker linker;

	flash_linker_init(&linker, store, &graph->computer, rule);
	for (size_t i = 0; i < count; i++)
	{
		const FlashNode *node;
		bool is_wanted;

		flash_poll();
		if ((node = flash_peek(store, ids[i])) == NULL)
			continue;
		is_wanted = is_claimed(&store->layout, node) || flash_node_takes_edges(node, 0);
		flash_release(store);
		if (is_wanted)
			flash_relink(&linker, ids[i], FLASH_FROM_ABOVE);
	}
	flash_linker_free(&linker);
}
