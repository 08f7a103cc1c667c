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

extern const FlashCodingMethods flash_plain_coding;

/* Code a projected direction, which may be overwritten. Returns the squared distance lost. */
typedef float (*FlashRowCoder)(const FlashModel *model, float *row, float length, uint8_t *code);

/* As flash_encode(), with `coder` for each row. */
extern double flash_encode_projected(const FlashEncoder *encoder, const FlashSketchArray *sketches,
									 FlashRowCoder coder, uint8_t *codes);

/* The projection of a query's direction, which the caller frees. */
extern float *flash_project_query(const FlashModel *model, const FlashKernels *kernels,
								  const FlashPoint *query);

/* See FlashCodingMethods. */
extern size_t flash_plain_model_size(const FlashModelHeader *header, int code_bytes);
extern void flash_plain_attach(FlashModel *model);
extern void flash_mean_table(const FlashModel *model, const FlashKernels *kernels,
							 const uint8_t *codes, const int *members, int count, uint8_t *table);
extern void flash_measure_tables(const FlashModel *model, const FlashKernels *kernels,
								 const uint8_t *tables, int table_count,
								 const uint8_t *const *codes, int count,
								 uint16_t (*distances)[FLASH_GROUP_LANES]);

#endif
