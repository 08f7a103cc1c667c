/*
 * The edges back from a graph to the rows of a batch. They are only offers until all rows have been
 * searched for, and are then made in the order of the pages, with a record for each.
 */
#ifndef FLASH_PG_INSERT_OFFERS_H
#define FLASH_PG_INSERT_OFFERS_H

#include "core/graph/link.h"
#include "pg/storage/graph.h"

typedef struct FlashDeferredOffer
{
	FlashNodeId target;
	uint32 row;
	uint16 distance;
	uint8 rank; /* of the target among the row's neighbours, from the nearest */
} FlashDeferredOffer;

typedef struct FlashOffers
{
	FlashLinker *linker;    /* its store is a FlashGraph */
	const FlashNodeId *ids; /* of the rows */
	const uint8 *codes;
	uint64_t *reached; /* the rows to which an edge back has been taken */

	FlashDeferredOffer *list;
	size_t count;
	size_t room;

	/* For each target, by its low bits, the last offer to it. Losing a few does no harm. */
	uint32 *last;
	uint32 last_mask;
} FlashOffers;

/* The memory that a row's offers take, about. */
extern size_t flash_offers_row_size(void);

/* For so many rows, whose ids and own codes will be put in those arrays. */
extern FlashOffers flash_offers(FlashLinker *linker, const FlashNodeId *ids, const uint8 *codes,
								size_t rows);

/* No node may be held. */
extern void flash_add_offer(FlashOffers *offers, FlashDeferredOffer offer);

/* A row's node whose offer to `target` is waiting, or FLASH_NO_NODE. */
extern FlashNodeId flash_find_offerer(const FlashOffers *offers, FlashNodeId target);

extern void flash_make_offers(FlashOffers *offers);

/* Have `target` take an edge to a row, even if it must give up a better one. */
extern void flash_press_offer(FlashOffers *offers, FlashNodeId target, uint32 row);

#endif
