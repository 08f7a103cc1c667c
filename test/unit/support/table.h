/* A table of vectors with their sketches, model and codes: all of an index but the graph. */
#ifndef FLASH_TEST_TABLE_H
#define FLASH_TEST_TABLE_H

#include "core/coding/distance.h"
#include "core/train/train.h"
#include "vectors.h"

typedef struct FlashTable
{
	FlashVectors vectors;
	const FlashKernels *kernels;
	FlashSpace space;
	FlashPoint centre;
	FlashSketchArray sketches; /* of the rows, and beyond its count of the queries */

	FlashModel model;
	FlashDistanceComputer computer;
	FlashOutlineBasis *outline_basis;
	uint8_t *codes;
	double log_error; /* the mean over the rows */
} FlashTable;

/* Find the centre and make the sketches. */
extern FlashTable *flash_table_sketch(FlashVectors vectors, const FlashMetric *metric);

/* Train a model and make plain codes. Zero leaves a choice to the training. */
extern void flash_table_train(FlashTable *table, int subspaces, int components);

/* Both of those. */
extern FlashTable *flash_table(FlashSpread spread, int rows, int dimensions,
							   const FlashMetric *metric);

/* The same, with offset codes if `offsets`, and else with the coding that training chooses. */
extern FlashTable *flash_table_choosing(FlashVectors vectors, const FlashMetric *metric,
										bool offsets);

/* The same for vectors of zeros and ones, under a metric of bits. */
extern FlashTable *flash_table_of_bits(FlashVectors vectors, const FlashMetric *metric);

/* With no model, and the sketches that an untrained index has. */
extern FlashTable *flash_table_untrained(FlashVectors vectors, const FlashMetric *metric);

/* `count` of the table's sketches, from `first` on. */
extern FlashSketchArray flash_table_slice(const FlashTable *table, int first, int count);

extern double flash_table_distance(const FlashTable *table, const float *query, int row);

static inline const uint8_t *
flash_table_code(const FlashTable *table, int row)
{
	return table->codes + (size_t) row * table->model.own_code_bytes;
}

#endif
