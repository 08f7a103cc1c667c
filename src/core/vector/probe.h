/* A query prepared for comparison with sketches, and the estimates that come of it. */
#ifndef FLASH_CORE_VECTOR_PROBE_H
#define FLASH_CORE_VECTOR_PROBE_H

#include "core/simd/kernels.h"
#include "core/vector/sketch.h"

typedef struct FlashProbe
{
	const FlashKernels *kernels;
	const FlashMetric *metric;
	FlashSketchFormat format;
	const FlashPoint *query; /* centred, except for inner product */
	union
	{
		int16_t *levels; /* the query's direction, in units of `step` */
		uint8_t *bits;   /* or its string, if the sketches are exact */
	};
	double step;
	double middle_product; /* of `levels` with a sketch of middle levels */
	double centre_product; /* inner product only: what centring took from each row */
	double centre_norm;
	double rounding;   /* likely relative error of a sum over the dimensions */
	double noise;      /* of a dot product with an error of length one, at the chosen confidence */
	double truncation; /* the same, for the coordinates that were dropped */
	double kept;       /* the share of the coordinates that were not */
	int dimensions;
} FlashProbe;

/*
 * In the operator's units, except under a metric that gives only a bound. The true distance lies
 * below `bound` for about one row in two hundred.
 */
typedef struct FlashEstimate
{
	double distance;
	double bound;
} FlashEstimate;

/* Centres `query` as the metric needs, and keeps a pointer to it. */
extern void flash_probe_init(FlashProbe *probe, const FlashKernels *kernels,
							 const FlashSpace *space, FlashSketchFormat format,
							 const FlashPoint *centre, FlashPoint *query);

extern FlashEstimate flash_probe_estimate(const FlashProbe *probe, const FlashSketch *sketch);

/* The same with a strict bound, by the triangle inequality. Slower, but for sketches of any kind.
 */
extern FlashEstimate flash_probe_bound(const FlashProbe *probe, const FlashSketch *sketch);

/*
 * ADSampling (Gao and Long, 2023): read the sketch a part at a time, and return true, with a
 * rough estimate, as soon as that shows the row to be farther than `threshold`.
 */
extern bool flash_probe_abandon(const FlashProbe *probe, const FlashSketch *sketch,
								double threshold, FlashEstimate *estimate);

#endif
