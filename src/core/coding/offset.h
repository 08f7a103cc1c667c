/*
 * Offset codes, for rows that lie far nearer to each other than any one codebook can resolve: few
 * dimensions, tight clusters, or features of very different scales.
 *
 * As in SymphonyQG (Gou, Gao, Xu and Long, 2025), a node holds its point in full, as a sketch of
 * floats, and codes each neighbour as the offset from there: 1, 2 or 4 bits a coordinate, and the
 * factors of factors.h. The error then shrinks with the edge, at any scale, and nothing is trained.
 * The price is a larger node, and a new lookup table at each hop, since the table must also start
 * from the node that is being read. Were it made once, its rounding would swamp a short edge.
 */
#ifndef FLASH_CORE_CODING_OFFSET_H
#define FLASH_CORE_CODING_OFFSET_H

#include "core/coding/minifloat.h"
#include "core/coding/model.h"

/* The graph's distances are squares, of 2^-22 to 2^13 units: all that floats can tell apart. */
#define FLASH_OFFSET_DISTANCES ((FlashMinifloat){0x1p-36F, 9, FLASH_FAR - 1})

/* With fewer, the offsets are too rough to steer a walk. */
#define FLASH_MIN_OFFSET_SUBSPACES 32

/* The subspaces worth having for points of so many coordinates. */
extern int flash_offset_subspaces(int coordinates);

extern size_t flash_offset_table_size(const FlashModel *model);

/* Code the offset from `holder` to `neighbour`. */
extern void flash_offset_encode(const FlashModel *model, const FlashSketch *holder,
								const FlashSketch *neighbour, uint8_t *code);

/* Could flash_offset_encode() have given this code? Its rounding depends on the CPU. */
extern bool flash_offset_matches(const FlashModel *model, const FlashSketch *holder,
								 const FlashSketch *neighbour, const uint8_t *code);

/* Begin a table for measuring from a point, given as a direction and a length. */
extern void flash_offset_table(const FlashModel *model, const FlashKernels *kernels,
							   const float *direction, double length, bool inner_product,
							   uint8_t *table);

/* The distance to a node's own point. */
extern int flash_offset_distance(const uint8_t *table, const FlashSketch *sketch);

/* The same, which also makes the table ready for the codes in that node. */
extern int flash_offset_enter(uint8_t *table, const FlashSketch *holder);

/* A table for measuring from the end of one coded offset to those of the same holder's others. */
extern void flash_offset_sibling_table(const FlashModel *model, const FlashKernels *kernels,
									   const uint8_t *code, uint8_t *table);

/*
 * Inner products have no natural zero, so their distances are finest around that of one point.
 * Move that to a point near the answer. Distances from before and after cannot be compared.
 */
extern void flash_offset_focus(uint8_t *table, const FlashSketch *sketch);

/* As FlashKernels.lookup, but gives distances and leaves the bound alone. */
extern void flash_offset_measure(const uint8_t *table, const uint8_t *group, int code_bytes,
								 uint32_t wanted, uint16_t *distances);

/* The distance between two nodes' own points. */
extern int flash_offset_between(const FlashModel *model, const FlashSketch *a,
								const FlashSketch *b);

#endif
