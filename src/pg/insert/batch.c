/*
 * The nodes are taken a segment at a time, as many as fit in memory. There they are linked in
 * locality order, to each other and to the graph, and then they are written back. The edges back
 * from the graph are only offers until the end, when they are sorted by page.
 */
#include "postgres.h"

#include "lib/qunique.h"
#include "utils/memutils.h"

#include "core/build/locality.h"
#include "pg/insert/batch.h"
#include "pg/insert/drift.h"
#include "pg/insert/offers.h"
#include "pg/insert/promote.h"
#include "pg/insert/segment.h"
#include "pg/storage/codes.h"

/* Of the memory, the segment takes up to half and the rows a quarter. The rest caches codes. */
#define SEGMENT_SHARE 2
#define ROW_SHARE 4

/* Codes worth caching for each row. Its search reads more, but shares them with those around it. */
#define CODES_PER_ROW 256

typedef struct Row
{
	FlashNodeId nearest; /* what the search found; FLASH_NO_NODE if nothing */
	bool is_member;
	bool is_promoted;
} Row;

typedef struct Batch
{
	FlashSegment segment; /* first, so that the linker's hooks can find the rest */
	FlashLinker linker;
	FlashOffers offers;
	double log_spacing; /* summed over the rows */

	FlashNodeId *ids; /* ascending */
	uint8 *codes;
	Row *rows;
	uint32 row_count;
	uint32 first; /* the rows from this one on are the segment */
	uint32 row_in_hand;
} Batch;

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
	return sizeof(FlashNodeId) + layout->own_code_bytes + sizeof(Row) + flash_offers_row_size();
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
	return batch->codes + (size_t) row * batch->segment.graph.store.layout.own_code_bytes;
}

/* An offer within the segment is made at once, and taken for accepted. */
static bool
defer_offer(FlashLinker *linker, const FlashCandidate *neighbour)
{
	Batch *batch = (Batch *) linker->store;

	if (flash_segment_shows(&batch->segment, neighbour->id))
	{
		flash_bit_set(batch->offers.reached, batch->row_in_hand);
		return false;
	}
	flash_add_offer(&batch->offers,
					(FlashDeferredOffer){neighbour->id, batch->row_in_hand, neighbour->distance,
										 (uint8) (neighbour - linker->selector.chosen)});
	return true;
}

static FlashNodeId
find_offerer(FlashLinker *linker, FlashNodeId id)
{
	return flash_find_offerer(&((Batch *) linker->store)->offers, id);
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
	FlashStore *store = &batch->segment.graph.store;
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
			flash_segment_add(&batch->segment, ids[used], node);
			memcpy(code_of(batch, batch->row_count), flash_node_code(&store->layout, node),
				   store->layout.own_code_bytes);
			batch->ids[batch->row_count++] = ids[used];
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

	flash_poll();
	flash_link_search(linker, code_of(batch, number));
	batch->log_spacing += flash_log_spacing(linker);
	head = flash_find_head(linker);
	row->nearest = linker->selector.count > 0 ? linker->selector.candidates[0].id : FLASH_NO_NODE;
	row->is_member = head == FLASH_NO_NODE && row->nearest != FLASH_NO_NODE;
	batch->row_in_hand = number;
	if (row->is_member)
		(void) flash_link_found(linker, batch->ids[number]);
}

/* Which places in the order are promoted differs from segment to segment, as some are very short.
 */
static bool
is_promoted(const Batch *batch, int place)
{
	return (flash_mix(batch->ids[batch->first]) + place) % FLASH_FANOUT == 0;
}

/*
 * Nothing in the graph leads to the segment yet, so each search also starts from the row before it
 * in the order. The promoted rows go first, and so lay long edges across the segment.
 */
static void
link_segment(Batch *batch, const int *order, int count)
{
	FlashLinker *linker = &batch->linker;

	flash_segment_show(&batch->segment);
	linker->defers_offer = defer_offer;
	linker->offerer = find_offerer;
	for (int pass = 0; pass < 2; pass++)
		for (int place = 0; place < count; place++)
		{
			uint32 row = batch->first + order[place];

			if (is_promoted(batch, place) == (pass == 0))
				link_in_memory(batch, row);
			if (batch->rows[row].is_member)
				linker->hint = batch->ids[row];
		}
	linker->defers_offer = NULL;
	linker->offerer = NULL;
	flash_segment_write(&batch->segment);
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
			(row->is_member || flash_link(linker, batch->ids[batch->first + order[place]])) &&
			is_promoted(batch, place);
	}
	linker->hint = FLASH_NO_NODE;
}

/* As in a single insert, a row that every neighbour has refused is pressed on the nearest. */
static void
insist_on_edges(Batch *batch)
{
	for (uint32 row = 0; row < batch->row_count; row++)
		if (batch->rows[row].is_member && !flash_bit_test(batch->offers.reached, row))
			flash_press_offer(&batch->offers, batch->rows[row].nearest, row);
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
		flash_order_codes(&batch->segment.graph.computer, code_of(batch, batch->first), rows,
						  order);
		link_segment(batch, order, rows);
		link_in_pages(batch, order, rows);
	}
	flash_make_offers(&batch->offers);
	insist_on_edges(batch);
	for (uint32 row = 0; row < batch->row_count; row++)
		if (batch->rows[row].is_promoted)
			flash_promote(&batch->segment.graph, &batch->linker, batch->ids[row], batch->ids[row]);
}

static void
count_spacing(Batch *batch)
{
	FlashMetaEdit change;

	if (batch->row_count == 0 || batch->segment.graph.predecessor != 0)
		return;
	change = flash_meta_edit(batch->segment.graph.index);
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
	size_t node_size = flash_segment_node_size(layout);
	size_t segments = FLASH_DIVIDE_UP(count, memory / SEGMENT_SHARE / node_size);
	size_t room = FLASH_DIVIDE_UP(count, Max(segments, 1));
	size_t spare = memory - Min(memory, count * row_size(layout) + room * node_size);
	Batch batch = {
		.ids = flash_alloc(sizeof(FlashNodeId) * count),
		.codes = flash_alloc(layout->own_code_bytes * count),
		.rows = flash_alloc_zero(sizeof(Row) * count),
	};
	FlashGraph *own = &batch.segment.graph;

	flash_segment_init(&batch.segment, graph, room);
	flash_cache_codes(own, Min(graph->store.methods->limit(&graph->store), count * CODES_PER_ROW),
					  spare);
	flash_linker_init(&batch.linker, &own->store, &own->computer, rule);
	batch.offers = flash_offers(&batch.linker, batch.ids, batch.codes, count);
	sort_ids(ids, count);
	link_rows(&batch, ids, qunique(ids, count, sizeof(FlashNodeId), compare_ids), room);
	count_spacing(&batch);

	flash_graph_unpin(own);
	graph->meta = own->meta;
	graph->target_block = own->target_block;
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
