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

#include "core/coding/model.h"

extern size_t flash_direction_table_size(int code_bytes);

/* Finish the code of a projected direction, whose codewords are in place. Lengths are in units. */
extern void flash_direction_finish(const FlashModel *model, const float *direction, float length,
								   uint8_t *code);

/* The table for building, which measures in log-polar coordinates from `code`. */
extern void flash_direction_table(const FlashModel *model, const FlashKernels *kernels,
								  const uint8_t *code, uint8_t *table);

/* The table for a scan, from a query's projected direction and its length. */
extern void flash_direction_query_table(const FlashModel *model, const FlashKernels *kernels,
										const float *direction, float length, bool inner_product,
										uint8_t *table);

/* As FlashKernels.lookup, with either table, but gives distances and leaves the bound alone. */
extern void flash_direction_measure(const uint8_t *table, const uint8_t *group, int code_bytes,
									uint32_t wanted, uint16_t *distances);

/* Are two codes at distance zero? */
extern bool flash_direction_coincide(const uint8_t *a, const uint8_t *b, int code_bytes);

#endif
