/*
 * Where nodes live. The graph code is written once over this interface; an arena implements it in
 * plain memory, and the server in buffer pages.
 *
 * A caller holds at most one node at a time, so it cannot deadlock, and each change to a node
 * stands alone, so every prefix of an operation leaves a valid graph.
 */
#ifndef FLASH_CORE_GRAPH_STORE_H
#define FLASH_CORE_GRAPH_STORE_H

#include "core/coding/distance.h"
#include "core/graph/node.h"

/*
 * Walks take this many nodes at a time. A hop is mostly a wait for memory, and waits can overlap
 * only if the nodes are known beforehand; the price is a few hops in a hundred.
 */
#define FLASH_BEAM 4

typedef struct FlashStore FlashStore;

typedef struct FlashStoreMethods
{
	/*
	 * Hold the node that an edge or a link points to. It may have been freed or reused since.
	 * Returns NULL, holding nothing, only to a reader whose graph has been superseded.
	 */
	const FlashNode *(*read)(FlashStore *store, FlashNodeId id);

	/* The same for any id below the limit: NULL where the graph has no slot. */
	const FlashNode *(*peek)(FlashStore *store, FlashNodeId id);

	/* Hold a node, shutting other writers out. */
	FlashNode *(*write)(FlashStore *store, FlashNodeId id);
	void (*release)(FlashStore *store, bool changed);

	/* A block of the codes of as many nodes as fit the groups of a list. Only for compact nodes. */
	const uint8_t *(*gather)(FlashStore *store, const FlashNodeId *ids, int count);

	/* A hint that the first `bytes` of up to FLASH_BEAM nodes are read next, in this order. */
	void (*prefetch)(FlashStore *store, const FlashNodeId *ids, int count, int bytes);

	/* A cheaper hint, for a node whose header and sketch are read some beams later; optional. */
	void (*expect)(FlashStore *store, FlashNodeId id);

	/* An id above that of every node so far. */
	FlashNodeId (*limit)(FlashStore *store);

	/* Where walks on a layer start, or FLASH_NO_NODE if it is empty. */
	FlashNodeId (*entry)(FlashStore *store, int level);

	/* Replace a layer's entry if it is still `expected`. Either way entry() is then current. */
	bool (*swap_entry)(FlashStore *store, int level, FlashNodeId expected, FlashNodeId id);
} FlashStoreMethods;

struct FlashStore
{
	const FlashStoreMethods *methods;
	FlashLayout layout;
	bool keeps_lengths; /* see flash_edge_lengths() */
};

/* An edge that a node has, or may be given. */
typedef struct FlashCandidate
{
	FlashNodeId id;
	uint16_t distance;   /* from the owner */
	bool diverse;        /* set by selection: the rule kept it */
	const uint8_t *code; /* its own; selection replaces it by the owner's lane for it */
} FlashCandidate;

static inline const FlashNode *
flash_read(FlashStore *store, FlashNodeId id)
{
	return store->methods->read(store, id);
}

static inline const FlashNode *
flash_peek(FlashStore *store, FlashNodeId id)
{
	return store->methods->peek(store, id);
}

static inline FlashNode *
flash_write(FlashStore *store, FlashNodeId id)
{
	return store->methods->write(store, id);
}

static inline void
flash_release(FlashStore *store)
{
	store->methods->release(store, false);
}

static inline void
flash_commit(FlashStore *store)
{
	store->methods->release(store, true);
}

/*
 * The block of the first `count` neighbours of a held node. For a compact node the store gathers
 * it, which may read other pages, into memory that its next call overwrites.
 */
static inline const uint8_t *
flash_neighbour_codes(FlashStore *store, const FlashNode *node, int count)
{
	if (__builtin_expect(store->layout.compact, false))
		return store->methods->gather(store, flash_node_ids(&store->layout, node), count);
	return flash_node_block(&store->layout, node);
}

/* Measure those neighbours. `distances` has room for whole groups. */
static inline void
flash_measure_neighbours(FlashStore *store, const FlashDistanceComputer *computer, uint8_t *table,
						 const FlashNode *node, int count, uint16_t *distances)
{
	flash_enter_node(computer, table, flash_node_code(&store->layout, node), 0);
	flash_measure_block(computer, table, flash_neighbour_codes(store, node, count), count,
						distances);
}

static inline size_t
flash_lengths_size(const FlashLayout *layout)
{
	return sizeof(uint16_t) * FLASH_ROUND_UP(layout->capacity, FLASH_GROUP_LANES);
}

/*
 * The length of the edge in each lane, which lies just before the node and is for its writer only.
 * NULL if the store does not keep these, and they must be measured.
 */
static inline uint16_t *
flash_edge_lengths(const FlashStore *store, FlashNode *node)
{
	if (!store->keeps_lengths)
		return NULL;
	return (uint16_t *) ((uint8_t *) node - flash_lengths_size(&store->layout));
}

/*
 * Put an edge in a lane of `owner`, which is held for writing. The store keeps what it has room for
 * of the code and the length. The caller sets the count afterwards, if the lane is new.
 */
extern void flash_set_edge(const FlashStore *store, const FlashKernels *kernels, FlashNode *owner,
						   int lane, const FlashCandidate *edge);

/* Replace all its edges, and its count. Their codes lie outside the node. */
extern void flash_set_edges(const FlashStore *store, const FlashKernels *kernels, FlashNode *owner,
							const FlashCandidate *edges, int count);

static inline void
flash_prefetch_bytes(const void *start, int bytes)
{
	for (int offset = 0; offset < bytes; offset += 64)
		__builtin_prefetch((const char *) start + offset);
}

/*
 * Both ends of every node come first, so that their address translations run side by side. Only the
 * first node is fetched whole: more would stall the CPU until most of it had come.
 */
static inline void
flash_prefetch_nodes(const FlashNode *const *nodes, int count, int bytes)
{
	for (int i = 0; i < count; i++)
	{
		__builtin_prefetch(nodes[i]);
		__builtin_prefetch((const char *) nodes[i] + bytes - 1);
	}
	for (int i = 0; i < count; i++)
		flash_prefetch_bytes((const char *) nodes[i] + 64, i == 0 ? bytes - 64 : 192);
}

/* Call this before reading each node of a beam. The next one then arrives during that work. */
static inline void
flash_prefetch_beam(FlashStore *store, const FlashNodeId *ids, int count, int position, int bytes)
{
	if (position == 0)
		store->methods->prefetch(store, ids, count, bytes);
	if (position + 1 < count)
		store->methods->prefetch(store, ids + position + 1, 1, bytes);
}

#endif
