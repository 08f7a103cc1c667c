/*
 * A node: one fixed-size slot with everything that a hop needs.
 *
 *	   header | diverse bits | own code | neighbour ids | neighbours' codes | sketch | keys
 *
 * A compact node lacks its neighbours' codes, which its store gathers when they are wanted.
 * The sketch, or its levels, may serve as the node's own code, which then takes no other room.
 * Nodes of every layer have this one layout, so a row on an upper layer has a slot there too.
 */
#ifndef FLASH_CORE_GRAPH_NODE_H
#define FLASH_CORE_GRAPH_NODE_H

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/simd/kernels.h"
#include "core/vector/sketch.h"

typedef uint32_t FlashNodeId;

#define FLASH_NO_NODE UINT32_MAX

/* With this fan-out, enough for a billion rows. */
#define FLASH_MAX_LEVELS 6

/* One node in this many also stands on the layer above. */
#define FLASH_FANOUT 32

/* Twice the largest m, and the groups of lanes that they fill. */
#define FLASH_MAX_NEIGHBOURS 200
#define FLASH_MAX_GROUPS 7
#define FLASH_MAX_LANES (FLASH_MAX_GROUPS * FLASH_GROUP_LANES)

typedef enum FlashNodeState
{
	FLASH_NODE_FREE,
	FLASH_NODE_LIVE,
	FLASH_NODE_TOMBSTONE, /* its row is gone, but it stays in the graph to lead to its twins */
	FLASH_NODE_DEAD,      /* its row is gone; no new edge may point to it */
} FlashNodeState;

/*
 * Codes cannot order nodes whose codes are equal, and a crowd of them would fill each other's
 * lists and cut itself off. So only the first joins the graph; the others hang off it as twins.
 */
typedef enum FlashNodeRole
{
	FLASH_NODE_UNLINKED,
	FLASH_NODE_MEMBER,
	FLASH_NODE_TWIN,
} FlashNodeRole;

/* Opaque to the core. */
typedef struct FlashRowId
{
	uint16_t words[3];
} FlashRowId;

typedef struct FlashNode
{
	uint8_t state;
	uint8_t role;
	uint8_t level;
	uint8_t count;    /* of neighbours */
	FlashNodeId link; /* on layer 0, the next twin; above it, the same row's node one layer down */
	FlashRowId row;
	uint16_t further_rows; /* see node_rows.h */

	/* For each group of lanes, the edges that the selection rule kept. The rest fill spare room. */
	uint32_t diverse[];
} FlashNode;

/*
 * What a node stores of its row, as a record that can stand outside one. The row's sketch follows,
 * and then its key columns, which are opaque to the core. The code is derived from the sketch.
 */
typedef struct FlashPayload
{
	FlashRowId row;
	uint16_t padding;
} FlashPayload;

/* What decides a layout. */
typedef struct FlashNodeFormat
{
	int capacity; /* neighbours */
	int code_bytes;
	FlashSketchFormat sketch;
	int key_bytes; /* a multiple of 4 */
	bool compact;
	bool sketch_is_code;
} FlashNodeFormat;

typedef struct FlashLayout
{
	int capacity;
	int code_bytes; /* of a neighbour's code */
	int own_code_bytes;
	int lane_bytes; /* what a node stores of a neighbour: its id, and perhaps its code */
	FlashSketchFormat sketch;
	int code_offset;
	int walked_bytes; /* how much of a node linking reads */
	int ids_offset;
	int block_offset;
	int sketch_offset;
	int keys_offset;
	int size;
	bool compact;
} FlashLayout;

extern FlashLayout flash_layout(FlashNodeFormat format);

/* Make a live node of layer 0, with no edges. `code` is not read if the layout has none. */
extern void flash_node_init(const FlashLayout *layout, FlashNode *node, const FlashPayload *payload,
							const uint8_t *code);

/* The same for a row's node on a higher layer, above the node `below`. It has only the code. */
extern void flash_node_init_above(const FlashLayout *layout, FlashNode *node, int level,
								  FlashNodeId below, FlashRowId row, const uint8_t *code);

/*
 * Copy a node with no further rows into the same layout or the compact form of that, or from the
 * form of it that has no room for edges.
 */
extern void flash_node_copy(const FlashLayout *to_layout, FlashNode *to,
							const FlashLayout *from_layout, const FlashNode *from);

/* Copy out what flash_node_init() put in. */
extern void flash_node_payload(const FlashLayout *layout, const FlashNode *node,
							   FlashPayload *payload);

static inline size_t
flash_payload_size(const FlashLayout *layout)
{
	return sizeof(FlashPayload) + layout->size - layout->sketch_offset;
}

static inline FlashSketch *
flash_payload_sketch(const FlashPayload *payload)
{
	return (FlashSketch *) (payload + 1);
}

static inline size_t
flash_key_bytes(const FlashLayout *layout)
{
	return layout->size - layout->keys_offset;
}

static inline uint8_t *
flash_payload_keys(const FlashLayout *layout, const FlashPayload *payload)
{
	return (uint8_t *) (payload + 1) + flash_sketch_size(layout->sketch);
}

static inline uint8_t *
flash_node_code(const FlashLayout *layout, const FlashNode *node)
{
	return (uint8_t *) node + layout->code_offset;
}

static inline FlashNodeId *
flash_node_ids(const FlashLayout *layout, const FlashNode *node)
{
	return (FlashNodeId *) ((uint8_t *) node + layout->ids_offset);
}

/* A compact node has none. See flash_neighbour_codes(). */
static inline uint8_t *
flash_node_block(const FlashLayout *layout, const FlashNode *node)
{
	FLASH_ASSERT(!layout->compact);
	return (uint8_t *) node + layout->block_offset;
}

static inline FlashSketch *
flash_node_sketch(const FlashLayout *layout, const FlashNode *node)
{
	return (FlashSketch *) ((uint8_t *) node + layout->sketch_offset);
}

static inline uint8_t *
flash_node_keys(const FlashLayout *layout, const FlashNode *node)
{
	return (uint8_t *) node + layout->keys_offset;
}

/* An arena is read without locks, so a lane must be complete before the count includes it. */
static inline int
flash_node_count(const FlashNode *node)
{
	return __atomic_load_n(&node->count, __ATOMIC_ACQUIRE);
}

static inline void
flash_node_set_count(FlashNode *node, int count)
{
	__atomic_store_n(&node->count, (uint8_t) count, __ATOMIC_RELEASE);
}

/* The place of `id` among the first `count` of `ids`, or -1. Branch-free, so it vectorises. */
static inline int
flash_find_lane(const FlashNodeId *ids, int count, FlashNodeId id)
{
	int found = -1;

	for (int lane = 0; lane < count; lane++)
		found = ids[lane] == id ? lane : found;
	return found;
}

/* May a walk on `level` pass through this node? One reached by a stale edge may be anything. */
static inline bool
flash_node_routes(const FlashNode *node, int level)
{
	return node->state != FLASH_NODE_FREE && node->role == FLASH_NODE_MEMBER &&
		   node->level == level;
}

static inline bool
flash_node_takes_edges(const FlashNode *node, int level)
{
	return flash_node_routes(node, level) && node->state != FLASH_NODE_DEAD;
}

/* Is this the one node that stands for a row, or for several? */
static inline bool
flash_node_holds_row(const FlashNode *node)
{
	return node->state == FLASH_NODE_LIVE && node->level == 0;
}

#endif
