/*
 * Measuring the recall of a search, on rows held out of the graph.
 *
 * The truth comes from comparing each held-out row with every other row's sketch as it is encoded.
 * Only the distances of the nearest are kept, so that a tie counts as a hit.
 */
#ifndef FLASH_CORE_BUILD_TUNING_H
#define FLASH_CORE_BUILD_TUNING_H

#include "core/search/search.h"

/* These measure a recall to about half a percent. Each costs a product for every row. */
#define FLASH_MAX_TUNING_QUERIES 256

/* For one query, the least distances so far, ascending. */
typedef struct FlashTruth
{
	double distances[FLASH_BASE_ROWS];
	uint32_t copies; /* rows with the query's own sketch */
} FlashTruth;

typedef struct FlashTuner
{
	const FlashModel *model;
	const FlashKernels *kernels;
	const FlashSpace *space;
	FlashSketchArray queries;
	FlashTruth *truths;

	/* The queries' directions: a rough product with all of them picks the few worth estimating. */
	FlashWeights weights;
	FlashPoint *points;
	FlashProbe *probes;
	float *norms;
	float *margins;
	float *limits;
	float *products;
	void *scratch;
} FlashTuner;

/* `queries` are centred sketches, and must outlast the tuner. Nothing here is freed. */
extern void flash_tuner_init(FlashTuner *tuner, const FlashModel *model,
							 const FlashKernels *kernels, const FlashSpace *space,
							 const FlashSketchArray *queries);

/* Compare the queries with some rows of the graph. */
extern void flash_tuner_observe(FlashTuner *tuner, const FlashSketchArray *rows);

extern void flash_truth_init(FlashTruth *truth);
extern void flash_truth_add(FlashTruth *truth, double distance);
extern void flash_truth_merge(FlashTruth *truth, const FlashTruth *other);

/* How many of its true nearest rows a search for one query finds. */
extern int flash_tuner_hits(const FlashTuner *tuner, FlashStore *store, int query,
							const FlashTruth *truth, FlashSearchOptions options);

#endif
