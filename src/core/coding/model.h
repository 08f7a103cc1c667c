/* A trained model of any coding: its size, its codes, and the distances between those. */
#ifndef FLASH_CORE_CODING_MODEL_H
#define FLASH_CORE_CODING_MODEL_H

#include "core/coding/coding.h"

/* By FlashCoding. */
extern const FlashCodingMethods *const flash_codings[FLASH_CODINGS];

/* The only one for a space of bits under `metric`. */
extern FlashCoding flash_bit_coding(const FlashMetric *metric);

extern int flash_code_bytes(FlashCoding coding, int subspaces);
extern FlashSketchFormat flash_sketch_format(FlashCoding coding, int coordinates);

/* The size of the image that starts with `header`, or zero if the header makes no sense. */
extern size_t flash_model_size(const FlashModelHeader *header);
extern void flash_model_attach(FlashModel *model, FlashModelHeader *image);

extern FlashDistanceComputer flash_distance_computer(const FlashModel *model,
													 const FlashKernels *kernels);

extern void flash_encoder_init(FlashEncoder *encoder, const FlashModel *model,
							   const FlashKernels *kernels);
extern void flash_encoder_free(FlashEncoder *encoder);

/*
 * Make the codes of some sketches. Returns the sum of their quantisation
 * errors, as the logarithm of the squared distance that each code loses, which rises when rows
 * drift.
 */
extern double flash_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches,
						   uint8_t *codes);

#endif
