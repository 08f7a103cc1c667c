/*
 * The rows that a model is trained on. They stay sketches, and are decoded a chunk at a time,
 * so that training needs little memory however many dimensions there are.
 */
#ifndef FLASH_CORE_TRAIN_SAMPLE_H
#define FLASH_CORE_TRAIN_SAMPLE_H

#include "core/vector/sketch.h"

/* Rows decoded at a time: enough for a fast matrix product, and few enough to stay in cache. */
#define FLASH_SAMPLE_CHUNK 256

typedef struct FlashSample
{
	FlashSketchArray sketches;
	int *members; /* the distinct sketches, in random order */
	int count;
	double unit;     /* the norm that nine in ten of them stay within */
	bool directions; /* decode every row to length one */
	float *chunk;    /* the rows that flash_sample_decode() last gave */
} FlashSample;

extern void flash_sample_init(FlashSample *sample, const FlashSketchArray *sketches);
extern void flash_sample_free(FlashSample *sample);

/*
 * Decode the members from `first` on into the chunk, in units, with outliers pulled in so that
 * they cannot take over a component or a centroid. Stops at `end`; returns how many there are.
 */
extern int flash_sample_decode(FlashSample *sample, int first, int end);

#endif
