/*
 * Plain codes, which are the Flash paper's: a row is projected onto principal components, and its
 * code is the codewords of that. After the centre, the model has the centroids of the codebook, the
 * SDT and the projection.
 *
 * The functions here also serve any other coding that has such a model.
 */
#ifndef FLASH_CORE_CODING_PLAIN_H
#define FLASH_CORE_CODING_PLAIN_H

#include "core/coding/coding.h"

/* For each subspace, the 16 x 16 distances between its codewords. */
typedef struct FlashSquares
{
	const uint8_t *first;
	size_t stride;              /* zero if one square serves all subspaces */
	FlashTableMaker make_table; /* picks a code's rows from them */
} FlashSquares;

/* The projection of a query's direction, which the caller frees. */
extern float *flash_project_query(const FlashModel *model, const FlashKernels *kernels,
								  const FlashPoint *query);

/* A centroid for flash_measure_tables(): the mean of the members' tables of lookup entries. */
extern void flash_mean_of_tables(const FlashDistanceComputer *computer, FlashSquares squares,
								 const uint8_t *codes, const int *members, int count,
								 uint8_t *table);

/* See FlashCodingMethods. */
extern size_t flash_plain_model_size(const FlashModelHeader *header, int code_bytes);
extern void flash_plain_attach(FlashModel *model);
extern double flash_plain_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches,
								 uint8_t *codes);
extern void flash_mean_table(const FlashDistanceComputer *computer, const uint8_t *codes,
							 const int *members, int count, uint8_t *table);
extern void flash_measure_tables(const FlashDistanceComputer *computer, const uint8_t *tables,
								 int table_count, const uint8_t *const *codes, int count,
								 FlashGroupDistances *distances);

#endif
