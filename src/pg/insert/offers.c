#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "pg/insert/offers.h"

/* Offers that a row makes, about. Memory is reserved for so many. */
#define OFFERS_PER_ROW 12

/*
 * One offer in this many may be given up, where it alone would have a page logged. With more, the
 * new rows would be found less often; with fewer, a load of a tenth would log nearly every page.
 */
#define SPARED_ONE_IN 24

#define ST_SORT sort_offers
#define ST_ELEMENT_TYPE FlashDeferredOffer
#define ST_COMPARE(a, b)                                                                           \
	((a)->target != (b)->target ? ((a)->target > (b)->target) - ((a)->target < (b)->target)        \
								: (a)->distance - (b)->distance)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

size_t
flash_offers_row_size(void)
{
	return OFFERS_PER_ROW * (sizeof(FlashDeferredOffer) + sizeof(uint32));
}

FlashOffers
flash_offers(FlashLinker *linker, const FlashNodeId *ids, const uint8 *codes, size_t rows)
{
	size_t room = OFFERS_PER_ROW * rows;
	uint32 targets = pg_prevpower2_32((uint32) (room + 1));

	return (FlashOffers){
		.linker = linker,
		.ids = ids,
		.codes = codes,
		.reached = flash_alloc_zero(flash_bitmap_bytes(rows)),
		.list = flash_alloc(sizeof(FlashDeferredOffer) * room),
		.room = room,
		.last = flash_alloc_zero(sizeof(uint32) * targets),
		.last_mask = targets - 1,
	};
}

void
flash_add_offer(FlashOffers *offers, FlashDeferredOffer offer)
{
	if (offers->count == offers->room)
	{
		offers->room += offers->room / 8 + 1;
		offers->list = flash_realloc(offers->list, sizeof(FlashDeferredOffer) * offers->room);
	}
	offers->last[offer.target & offers->last_mask] = (uint32) offers->count;
	offers->list[offers->count++] = offer;
}

FlashNodeId
flash_find_offerer(const FlashOffers *offers, FlashNodeId target)
{
	uint32 last = offers->last[target & offers->last_mask];

	if (last >= offers->count || offers->list[last].target != target)
		return FLASH_NO_NODE;
	return offers->ids[offers->list[last].row];
}

static FlashGraph *
graph_of(const FlashOffers *offers)
{
	return (FlashGraph *) offers->linker->store;
}

static const uint8 *
code_of(const FlashOffers *offers, uint32 row)
{
	return offers->codes + (size_t) row * offers->linker->store->layout.own_code_bytes;
}

static bool
make_offer(FlashOffers *offers, FlashNode *target, const FlashDeferredOffer *offer, bool insist)
{
	FlashLinker *linker = offers->linker;
	FlashCandidate edge = {offers->ids[offer->row], offer->distance, false,
						   code_of(offers, offer->row)};

	if (!flash_node_takes_edges(target, 0))
		return false;
	linker->computer->make_table(linker->computer, edge.code, linker->table);
	if (!flash_offer_edge(&linker->selector, target, edge, linker->table, insist))
		return false;
	flash_bit_set(offers->reached, offer->row);
	return true;
}

static void
offer_to_page(FlashOffers *offers, const FlashDeferredOffer *first, const FlashDeferredOffer *end)
{
	FlashGraph *graph = graph_of(offers);
	BlockNumber block = first->target / graph->slots_per_page;
	bool changed = false;
	Page page;

	flash_poll();
	for (const FlashDeferredOffer *offer = first; offer < end; offer++)
	{
		__builtin_prefetch(offers->ids + offer->row);
		__builtin_prefetch(code_of(offers, offer->row));
	}
	page = flash_graph_write_page(graph, block);
	for (const FlashDeferredOffer *offer = first; offer < end; offer++)
		changed |= make_offer(
			offers, flash_graph_slot(graph, page, block, offer->target % graph->slots_per_page),
			offer, false);
	graph->store.methods->release(&graph->store, changed);
}

/* Of the sorted offers, the first that is for a later page than this one. */
static size_t
next_page(const FlashOffers *offers, size_t first)
{
	uint32 per_page = graph_of(offers)->slots_per_page;
	size_t end = first + 1;

	while (end < offers->count &&
		   offers->list[end].target / per_page == offers->list[first].target / per_page)
		end++;
	return end;
}

/* The rank from which on the lone offers are few enough to give up. */
static int
spared_rank(const FlashOffers *offers)
{
	size_t lone[FLASH_MAX_NEIGHBOURS] = {0};
	size_t spared = 0;
	int rank = FLASH_MAX_NEIGHBOURS;

	for (size_t first = 0, end; first < offers->count; first = end)
		if ((end = next_page(offers, first)) == first + 1)
			lone[offers->list[first].rank]++;
	while (rank > 1 && (spared += lone[rank - 1]) <= offers->count / SPARED_ONE_IN)
		rank--;
	return rank;
}

void
flash_make_offers(FlashOffers *offers)
{
	int spared;

	sort_offers(offers->list, offers->count);
	spared = spared_rank(offers);
	for (size_t first = 0, end; first < offers->count; first = end)
		if ((end = next_page(offers, first)) > first + 1 || offers->list[first].rank < spared)
			offer_to_page(offers, offers->list + first, offers->list + end);
}

void
flash_press_offer(FlashOffers *offers, FlashNodeId target, uint32 row)
{
	FlashLinker *linker = offers->linker;
	FlashDeferredOffer offer = {.target = target, .row = row};
	FlashNode *node;

	flash_linker_take(linker, offers->ids[row]);
	node = flash_write(linker->store, target);
	offer.distance = (uint16_t) flash_measure_code(linker->computer, linker->table,
												   flash_node_code(&linker->store->layout, node));
	linker->store->methods->release(linker->store, make_offer(offers, node, &offer, true));
}
