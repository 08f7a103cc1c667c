/*
 * How the graph measures distances between codes, after faiss's distance computers. It knows
 * nothing else about them.
 *
 * A node has a code of its own, and one for each neighbour, in a lane of its block. Mostly a lane
 * is a copy of the neighbour's own code. Under offset coding it is relative to the node that holds
 * it: a table must then enter that node first, and the node's own code gives a truer distance than
 * the lane that led there.
 */
#ifndef FLASH_CORE_CODING_DISTANCE_H
#define FLASH_CORE_CODING_DISTANCE_H

#include "core/coding/block.h"
#include "core/coding/offset.h"

typedef struct FlashDistanceComputer FlashDistanceComputer;

struct FlashDistanceComputer
{
	const FlashKernels *kernels;
	FlashCoding coding;
	int code_bytes; /* of a lane */
	size_t table_size;
	const void *data;

	/* Prepare `table` for measuring from a node's own `code`. */
	void (*make_table)(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table);

	/* As FlashKernels.lookup. */
	uint32_t (*measure)(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
						int bound, uint16_t *distances);
};

/* Its `data` is the model. */
extern FlashDistanceComputer flash_distance_computer(const FlashModel *model,
													 const FlashKernels *kernels);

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

static inline bool
flash_is_relative(const FlashDistanceComputer *computer)
{
	return computer->coding == FLASH_CODING_OFFSET;
}

/* Ready `table` for the lanes of the node with `code`, reached at `distance`. Returns the truer. */
static inline int
flash_enter_node(const FlashDistanceComputer *computer, uint8_t *table, const uint8_t *code,
				 int distance)
{
	return flash_is_relative(computer) ? flash_offset_enter(table, (const FlashSketch *) code)
									   : distance;
}

/* The lane that `holder` keeps for a neighbour: its `code`, or an offset made in `room`. */
static inline const uint8_t *
flash_lane_for(const FlashDistanceComputer *computer, const uint8_t *holder, const uint8_t *code,
			   uint8_t *room)
{
	if (!flash_is_relative(computer))
		return code;
	flash_offset_encode(computer->data, (const FlashSketch *) holder, (const FlashSketch *) code,
						room);
	return room;
}

/* Prepare `table`, which was zeroed at first, for measuring from a lane to its holder's others. */
static inline void
flash_make_lane_table(const FlashDistanceComputer *computer, const uint8_t *lane, uint8_t *table)
{
	if (flash_is_relative(computer))
		flash_offset_sibling_table(computer->data, computer->kernels, lane, table);
	else
		computer->make_table(computer, lane, table);
}

/* The distance to a node's own code. */
extern int flash_measure_code(const FlashDistanceComputer *computer, const uint8_t *table,
							  const uint8_t *code);

/* No distance exceeds this. */
extern int flash_largest_distance(const FlashDistanceComputer *computer);

/* The distance whose square is `factor` times that of `distance`, or FLASH_FAR. */
extern int flash_scale_distance(const FlashDistanceComputer *computer, int distance, float factor);

/* Are two nodes' own codes at distance zero, so that the graph cannot tell them apart? */
extern bool flash_codes_coincide(const FlashDistanceComputer *computer, const uint8_t *a,
								 const uint8_t *b);

/* Is `lane` what `holder` should keep for a neighbour with `code`? */
extern bool flash_lane_matches(const FlashDistanceComputer *computer, const uint8_t *holder,
							   const uint8_t *code, const uint8_t *lane);

#endif
