/*
 * A bound for L1 distances, from a search that knows only Euclidean ones.
 *
 * L1 is never below the Euclidean, and the rows reranked so far say by how much it is above. They
 * are the Euclidean nearest, though, and mislead where dimensions differ in scale, so they count
 * only once reranks have stopped paying.
 */
#ifndef FLASH_CORE_SEARCH_L1_BOUND_H
#define FLASH_CORE_SEARCH_L1_BOUND_H

#include "core/search/search.h"

/* Of the logarithms of true distances over their Euclidean bounds. All zero at first. */
typedef struct FlashL1Ratios
{
	double least;
	double sum;
	double squares;
	size_t count;
	size_t last_useful; /* the count when a row last entered a batch */
} FlashL1Ratios;

extern void flash_l1_record(FlashL1Ratios *ratios, double bound, double distance, bool useful);

/* What a Euclidean bound may be multiplied by. It is 1 until enough has been recorded. */
extern double flash_l1_factor(const FlashL1Ratios *ratios, int ef_search, size_t batch);

#endif
