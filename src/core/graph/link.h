/*
 * Joining a node to its layer: find candidates, select its edges, and offer the edges back. This is
 * the INSERT of HNSW (Malkov and Yashunin, 2018), for one layer.
 */
#ifndef FLASH_CORE_GRAPH_LINK_H
#define FLASH_CORE_GRAPH_LINK_H

#include "core/coding/model.h"
#include "core/graph/walk.h"

/* What tells the kinds of graph apart. */
typedef struct FlashLinkRule
{
	int ef_construction; /* candidates that a search keeps */
	int fill;            /* occluded candidates make a new list up to this length */
	int offers;      /* an occluded neighbour is offered an edge back if among this many nearest */
	float slack;     /* see FlashSelector */
	bool whole_path; /* every node that the walk expands is a candidate, as in NSG */
	bool inherits;   /* so are the targets of the nearest nodes' long edges; see inherit.h */
	int copies;      /* so many more members may have a member's code, before twins are made */
} FlashLinkRule;

/* Where a search for candidates starts. */
typedef enum FlashSeed
{
	FLASH_FROM_ABOVE, /* where the descent through the upper layers ends */
	FLASH_FROM_ENTRY,
	FLASH_FROM_SELF,
} FlashSeed;

typedef struct FlashLinker FlashLinker;

struct FlashLinker
{
	FlashStore *store;
	const FlashDistanceComputer *computer;
	FlashLinkRule rule;
	FlashWalk walk;
	FlashSelector selector;

	/* Nodes whose edges are dropped from any list that is rewritten; none unless set. */
	const uint64_t *gone;
	FlashNodeId gone_limit;

	/* A node of layer 0 that is probably near the next one to be linked; none unless set. */
	FlashNodeId hint;

	/*
	 * For a caller that makes the offers of edges back itself, later. If the first is set and
	 * returns true, it has taken that over. The second then gives a node whose offer to `id` is
	 * still waiting, or FLASH_NO_NODE, as no edge leads there yet.
	 */
	bool (*defers_offer)(FlashLinker *linker, const FlashCandidate *neighbour);
	FlashNodeId (*offerer)(FlashLinker *linker, FlashNodeId id);

	/* The node in hand. */
	FlashNodeId id;
	int level;
	uint8_t *code;
	uint8_t *table;
	FlashNodeId entry; /* of its layer, before the search for it */
	bool has_equal;    /* a node that it could share is full, and a twin has more room for rows */
};

extern FlashLinkRule flash_hnsw_rule(int capacity, int ef_construction);

/*
 * For inserts and VACUUM. It inherits, and since each change is logged it offers fewer edges back,
 * at a cost of about 0.003 in recall.
 */
extern FlashLinkRule flash_live_hnsw_rule(int capacity, int ef_construction);

/* The rule of NSG, or with a positive `tau`, in units of the model's spacing, of tau-MG. */
extern FlashLinkRule flash_monotonic_rule(const FlashModel *model, int ef_construction, double tau);

extern void flash_linker_init(FlashLinker *linker, FlashStore *store,
							  const FlashDistanceComputer *computer, FlashLinkRule rule);
extern void flash_linker_free(FlashLinker *linker);

/* Take a stored node in hand. */
extern void flash_linker_take(FlashLinker *linker, FlashNodeId id);

/*
 * Link a node that is stored but unlinked. Returns false if it became a twin, which must not be
 * given nodes on higher layers.
 */
extern bool flash_link(FlashLinker *linker, FlashNodeId id);

/*
 * The same in two steps, so that the selector's candidates can be looked at before a node is
 * stored: search layer 0 for a code, and then link the node that was stored with that code.
 */
extern void flash_link_search(FlashLinker *linker, const uint8_t *code);
extern bool flash_link_found(FlashLinker *linker, FlashNodeId id);

/* After a search: the member whose twin the node would be, or FLASH_NO_NODE. */
extern FlashNodeId flash_find_head(const FlashLinker *linker);

/*
 * After a search: the logarithm of the distance to the node's tenth candidate, in units that are
 * good only for comparison within one graph. It falls as rows come to share codes.
 */
extern double flash_log_spacing(const FlashLinker *linker);

/* Search again for a member's neighbours, and choose among them and those it has. */
extern void flash_relink(FlashLinker *linker, FlashNodeId id, FlashSeed from);

/* Offer each neighbour of a member an edge back. */
extern void flash_link_back(FlashLinker *linker, FlashNodeId id);

/*
 * Make sure that short walks from each of some nodes lead to where a `dead` node of their layer
 * stands. Where one ends far from there, its last nodes get an edge across the gap.
 */
extern void flash_bridge_to(FlashLinker *linker, FlashNodeId dead, const FlashNodeId *starts,
							int count);

/* Make a near node that the entry reaches take an edge to this member. Returns true if one did. */
extern bool flash_attach(FlashLinker *linker, FlashNodeId id);

#endif
