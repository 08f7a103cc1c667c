/*
 * Neighbour selection: which of some candidates a node keeps edges to.
 *
 * A candidate is occluded if a nearer one, already kept, is closer to it than the owner is. That
 * is HNSW's heuristic and NSG's MRNG rule alike; a positive slack makes it the rule of tau-MG.
 * Nothing here holds another node, since the store gives every code that selection needs.
 */
#ifndef FLASH_CORE_GRAPH_SELECTION_H
#define FLASH_CORE_GRAPH_SELECTION_H

#include "core/graph/store.h"

typedef struct FlashSelector
{
	const FlashDistanceComputer *computer;
	FlashStore *store;

	/* An occluder must be this much closer: 3 tau. See flash_shorten_distance(). */
	float slack;

	/* Nearest first. Callers add up to the number they asked room for. */
	FlashCandidate *candidates;
	int count;

	FlashCandidate *chosen;
	uint8_t *block;     /* the candidates' codes, interleaved */
	uint16_t *limits;   /* a kept node nearer to the candidate than this occludes it */
	uint32_t *open;     /* lanes not yet occluded */
	uint8_t *old_codes; /* of the owner's present neighbours */
	uint8_t *new_codes; /* room for the candidates' lanes */
	uint8_t *table;
} FlashSelector;

extern void flash_selector_init(FlashSelector *selector, const FlashDistanceComputer *computer,
								FlashStore *store, float slack, int room);
extern void flash_selector_free(FlashSelector *selector);

extern bool flash_selector_has(const FlashSelector *selector, FlashNodeId id);

/* Add a candidate in its place, unless it is there already. */
extern void flash_selector_add(FlashSelector *selector, FlashCandidate candidate);

/*
 * Give `owner`, held for writing, the best of the candidates and of its present neighbours, less
 * those in the `gone` bitmap, if any, of `gone_limit` bits. Occluded ones make the list up to
 * `fill`. Returns how many are in selector->chosen.
 */
extern int flash_select_edges(FlashSelector *selector, FlashNode *owner, const uint64_t *gone,
							  FlashNodeId gone_limit, int fill);

/*
 * The same for a node that has no edges yet, and candidates that were put in order by some other
 * measure. Their distances need not be set.
 */
extern int flash_select_first_edges(FlashSelector *selector, FlashNode *owner, int fill);

/*
 * Offer `owner`, held for writing, one more edge; `table` is the lookup table of its target. A full
 * list gives up its least useful edge, which may be this one unless `insist`. Returns true on a
 * change.
 */
extern bool flash_offer_edge(FlashSelector *selector, FlashNode *owner, FlashCandidate target,
							 uint8_t *table, bool insist);

/* Make a list one shorter, by the edge that a full one would give up for a new edge. */
extern void flash_drop_weakest_edge(FlashSelector *selector, FlashNode *owner);

#endif
