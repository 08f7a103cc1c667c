/*
 * Candidate edges without a search, after PiPNN. Rows are carved into small, overlapping leaves:
 * each joins its nearest few of some random leaders, and each leader's rows are carved again. Near
 * rows are then likely to share one of their leaves, within which all pairs are measured.
 *
 * A row takes its nearest in each leaf, which alone would leave a tight cluster cut off. So all
 * rows also stand in one random order, and a row takes the nearest before it too, as if they had
 * been inserted in that order. That connects every leaf, and gives the early rows the long edges
 * that make a graph navigable. The rows of the upper layers are the earliest.
 */
#ifndef FLASH_CORE_BUILD_CARVE_H
#define FLASH_CORE_BUILD_CARVE_H

#include "core/build/nearest.h"

/* The most leaders that a row joins in one step. */
#define FLASH_MAX_FANOUT 12

/* An edge that `owner` may keep. */
typedef struct FlashOffer
{
	FlashNodeId owner;
	FlashNodeId target;
	uint16_t distance;  /* see flash_near_distance() */
	uint16_t direction; /* see flash_direction_hash() */
} FlashOffer;

/* How much work a row is given. */
typedef struct FlashCarving
{
	int fanouts[2]; /* leaders that it joins in the first step, and in the second; then one */
	int offers;     /* nearest rows that it takes in all its leaves together */
} FlashCarving;

typedef struct FlashCarver FlashCarver;

struct FlashCarver
{
	FlashCarving carving;
	FlashNodeId first_slot; /* of the layer in hand; the caller sets this */

	/* Takes offers, two for each edge. Above layer 0 they are one row's, and the shortest first. */
	void (*offer)(FlashCarver *carver, const FlashOffer *offers, int count);

	FlashCandidates candidates;
	struct FlashLeaf *leaf;
};

extern FlashCarving flash_carving(int capacity, int ef_construction);

/* How many leaders the first step should have for a layer of `rows`; one if it is needless. */
extern int flash_first_leaders(FlashCarving carving, uint64_t rows);

/* Bytes that flash_carve() allocates for each row, at most. */
extern size_t flash_carving_memory(FlashCarving carving);

extern void flash_carver_init(FlashCarver *carver, FlashCarving carving, FlashOutlineFormat format,
							  const FlashKernels *kernels);

/* Carve the rows of a leader of the first step, in which each row has joined `copies` leaders. */
extern void flash_carve(FlashCarver *carver, const FlashOutline **rows, size_t count, int copies);

#endif
