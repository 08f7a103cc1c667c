/*
 * Measuring the recall of a search, with rows of the graph as queries. Each is left out of its own.
 *
 * The truth comes from comparing each query with every row's sketch. Only the
 * distances of the nearest are kept, so that a tie counts as a hit.
 */
#ifndef FLASH_CORE_BUILD_TUNING_H
#define FLASH_CORE_BUILD_TUNING_H

#include "core/search/search.h"

/* These measure a recall to about half a percent. Each costs a product for every row. */
#define FLASH_MAX_TUNING_QUERIES 256

#define FLASH_MAX_CROWD 160

/* For one query, the least distances so far, ascending. */
typedef struct FlashTruth
{
	double distances[FLASH_BASE_ROWS];
	uint32_t copies; /* rows with the query's own sketch, which are counted apart */
	uint32_t crowd;  /* other rows within its radius, until there are FLASH_MAX_CROWD */
} FlashTruth;

typedef struct FlashTuner
{
	const FlashKernels *kernels;
	const FlashSpace *space;
	const FlashPoint *centre;
	double unit; /* a typical norm, which keeps squares within the range of floats */
	FlashSketchArray queries;
	FlashTruth *truths;
	double *radii; /* minus infinity, unless the caller sets them before it shows any row */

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

/*
 * `queries` are centred sketches, and must outlast the tuner. Nothing here is freed.
 */
extern void flash_tuner_init(FlashTuner *tuner, const FlashKernels *kernels,
							 const FlashSpace *space, const FlashPoint *centre,
							 const FlashSketchArray *queries);

/* Compare the queries with some rows of the graph. */
extern void flash_tuner_observe(FlashTuner *tuner, const FlashSketchArray *rows);

/* Once the truths cover all rows: enter the copies of each query, but for the query itself. */
extern void flash_tuner_add_copies(FlashTuner *tuner);

extern void flash_truth_init(FlashTruth *truth);
extern void flash_truth_add(FlashTruth *truth, double distance);
extern void flash_truth_merge(FlashTruth *truth, const FlashTruth *other);

/* How many of its true nearest rows a search for one query finds. */
extern int flash_tuner_hits(const FlashTuner *tuner, FlashStore *store, const FlashModel *model,
							int query, FlashSearchOptions options);

#endif
