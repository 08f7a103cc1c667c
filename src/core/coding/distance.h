/*
 * How the graph measures distances between codes, after faiss's distance computers. It knows
 * nothing else about them.
 *
 * A node has a code of its own, and one for each neighbour, in a lane of its block. Mostly a lane
 * is a copy of the neighbour's own code, but it may be relative to the node that holds it. A table
 * must then enter that node first, and the node's own code gives a truer distance than the lane
 * that led there.
 */
#ifndef FLASH_CORE_CODING_DISTANCE_H
#define FLASH_CORE_CODING_DISTANCE_H

#include <math.h>

#include "core/coding/block.h"

typedef struct FlashDistanceComputer FlashDistanceComputer;

/* Prepare `table` for measuring from a node's own `code`. */
typedef void (*FlashTableMaker)(const FlashDistanceComputer *computer, const uint8_t *code,
								uint8_t *table);

struct FlashDistanceComputer
{
	const FlashKernels *kernels;
	const void *data; /* a coding's computer has its model here */
	int code_bytes;   /* of a lane */
	size_t table_size;
	int largest_distance;
	FlashTableMaker make_table;

	/* As FlashKernels.lookup. */
	uint32_t (*measure)(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
						int bound, uint16_t *distances);

	/*
	 * All that follows may be left zero, if lanes are copies and distances are plain squares. The
	 * function below that bears a method's name says what it does, and supplies the default.
	 */
	bool (*codes_coincide)(const FlashDistanceComputer *computer, const uint8_t *a,
						   const uint8_t *b);
	int (*measure_code)(const uint8_t *table, const uint8_t *code);
	int (*enter_node)(uint8_t *table, const uint8_t *code);
	void (*make_lane)(const FlashDistanceComputer *computer, const uint8_t *holder,
					  const uint8_t *code, uint8_t *lane);
	bool (*lane_matches)(const FlashDistanceComputer *computer, const uint8_t *holder,
						 const uint8_t *code, const uint8_t *lane);
	void (*make_lane_table)(const FlashDistanceComputer *computer, const uint8_t *lane,
							uint8_t *table);
	int (*scale_distance)(int distance, float factor);
	int (*shorten_distance)(int distance, float slack);

	/*
	 * For a table of inner products whose distances are finest around one point: move that to a
	 * node near the answer. Distances from before and after cannot be compared.
	 */
	void (*focus)(uint8_t *table, const uint8_t *code);

	int descent_reserve; /* further nodes that a descent holds, if lanes seen from afar are rough */
	int ample_spacing;   /* any spacing of rows from this distance up is served alike */
	bool twins_differ;   /* two codes that coincide with a third need not with each other */
};

/* Measure the first `count` lanes of a block. `distances` has room for whole groups. */
static inline void
flash_measure_block(const FlashDistanceComputer *computer, const uint8_t *table,
					const uint8_t *block, int count, uint16_t *distances)
{
	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
		computer->measure(table, block + (size_t) first * computer->code_bytes,
						  computer->code_bytes, flash_first_lanes(count - first), FLASH_FAR,
						  distances + first);
}

/* Ready `table` for the lanes of the node with `code`, reached at `distance`. Returns the truer. */
static inline int
flash_enter_node(const FlashDistanceComputer *computer, uint8_t *table, const uint8_t *code,
				 int distance)
{
	return computer->enter_node != NULL ? computer->enter_node(table, code) : distance;
}

/* The lane that `holder` keeps for a neighbour: its `code`, or one made in `room`. */
static inline const uint8_t *
flash_make_lane(const FlashDistanceComputer *computer, const uint8_t *holder, const uint8_t *code,
				uint8_t *room)
{
	if (computer->make_lane == NULL)
		return code;
	computer->make_lane(computer, holder, code, room);
	return room;
}

/* Prepare `table`, which was zeroed at first, for measuring from a lane to its holder's others. */
static inline void
flash_make_lane_table(const FlashDistanceComputer *computer, const uint8_t *lane, uint8_t *table)
{
	if (computer->make_lane_table != NULL)
		computer->make_lane_table(computer, lane, table);
	else
		computer->make_table(computer, lane, table);
}

/* A distance less `slack`, which is in roots of distance unless the method has its own.
 */
static inline uint16_t
flash_shorten_distance(const FlashDistanceComputer *computer, uint16_t distance, float slack)
{
	float root;

	if (slack == 0)
		return distance;
	if (computer->shorten_distance != NULL)
		return (uint16_t) computer->shorten_distance(distance, slack);
	root = sqrtf((float) distance) - slack;
	return root > 0 ? (uint16_t) (root * root) : 0;
}

/* The distance to a node's own code. */
extern int flash_measure_code(const FlashDistanceComputer *computer, const uint8_t *table,
							  const uint8_t *code);

/* The distance whose square is `factor` times that of `distance`, or FLASH_FAR. */
extern int flash_scale_distance(const FlashDistanceComputer *computer, int distance, float factor);

/* Are two nodes' own codes at distance zero, so that the graph cannot tell them apart? */
extern bool flash_codes_coincide(const FlashDistanceComputer *computer, const uint8_t *a,
								 const uint8_t *b);

/* Is `lane` what `holder` should keep for a neighbour with `code`? */
extern bool flash_lane_matches(const FlashDistanceComputer *computer, const uint8_t *holder,
							   const uint8_t *code, const uint8_t *lane);

#endif
