/*
 * Direction codes, for rows whose distances from the centre differ widely.
 *
 * Sixteen centroids a subspace cannot serve long and short rows at once, so the codebook quantises
 * a row's direction, and the code ends in its length (see factors.h).
 *
 * Among such rows the few nearest the centre are everybody's Euclidean neighbours. Their lists
 * would overflow, and the outer rows get no edge in. So the graph is built on the angle between two
 * rows plus the logarithm of the ratio of their lengths. That is Euclidean distance in log-polar
 * coordinates: it orders very near rows as the true distance does, but favours no length. A scan
 * walks that graph by the true distance or inner product.
 */
#ifndef FLASH_CORE_CODING_DIRECTION_H
#define FLASH_CORE_CODING_DIRECTION_H

#include "core/coding/coding.h"

extern const FlashCodingMethods flash_direction_coding;

#endif
