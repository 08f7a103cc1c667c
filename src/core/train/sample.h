/*
 * The rows that a model is trained on. They stay sketches, so that training needs little memory
 * however many dimensions there are, and so that most of its products are of small integers.
 */
#ifndef FLASH_CORE_TRAIN_SAMPLE_H
#define FLASH_CORE_TRAIN_SAMPLE_H

#include "core/vector/weights.h"

/* Rows decoded at a time: enough for a fast matrix product, and few enough to stay in cache. */
#define FLASH_SAMPLE_CHUNK 256

typedef struct FlashSample
{
	FlashSketchArray sketches;
	const FlashKernels *kernels;
	int *members; /* the distinct sketches, in random order */
	int count;
	double unit;     /* the norm that nine in ten of them stay within */
	bool directions; /* decode every row to length one */
	float *chunk;    /* the rows that flash_sample_decode() last gave */
} FlashSample;

static inline const FlashSketch *
flash_member_sketch(const FlashSample *sample, int member)
{
	return flash_sketch_at(&sample->sketches, sample->members[member]);
}

extern void flash_sample_init(FlashSample *sample, const FlashSketchArray *sketches,
							  const FlashKernels *kernels);
extern void flash_sample_free(FlashSample *sample);

/*
 * Decode the members from `first` on into the chunk, in units, with outliers pulled in so that
 * they cannot take over a component or a centroid. Stops at `end`; returns how many there are.
 */
extern int flash_sample_decode(FlashSample *sample, int first, int end);

/* The squared length of a member, as it would be decoded. */
extern float flash_sample_square(const FlashSample *sample, int member);

/* The `count` rows of a matrix, rounded for flash_sample_multiply(). */
extern FlashWeights flash_sample_weights(const FlashSample *sample, const float *matrix, int count);

/*
 * Multiply the members from `first` to `end`, as they would be decoded, by the first `count` rows
 * of `weights`. Each member's `count` products follow those of the one before.
 */
extern void flash_sample_multiply(const FlashSample *sample, int first, int end,
								  const FlashWeights *weights, int count, float *products);

#endif
