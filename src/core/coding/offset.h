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

#include "core/coding/coding.h"

extern const FlashCodingMethods flash_offset_coding;

#endif
