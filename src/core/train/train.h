/* Training a model: principal components, the shape of the code, and the codebook. */
#ifndef FLASH_CORE_TRAIN_TRAIN_H
#define FLASH_CORE_TRAIN_TRAIN_H

#include "core/coding/model.h"

/* The subspaces that a code may have. */
typedef struct FlashCodeRoom
{
	int subspaces; /* zero to choose from the data */
	int most;      /* the most that may be chosen; zero rules the coding out */
} FlashCodeRoom;

/* Coordinates of an outline. A build's time grows with them; with fewer it misses near rows. */
#define FLASH_MAX_OUTLINE_WIDTH 256

/* The projection that gives a row's outline (see build/outline.h). It is not stored. */
typedef struct FlashOutlineBasis
{
	int32_t width;     /* zero if the coding has no principal components */
	bool is_shared;    /* the model's own projection starts with it, so it has no weights here */
	char padding[59];  /* to a cache line */
	uint8_t weights[]; /* see flash_weights_attach() */
} FlashOutlineBasis;

typedef struct FlashTraining
{
	int dimensions;
	uint64_t rows;  /* in the table, or zero to use the whole sample */
	int components; /* zero to choose from the data */
	bool crowded;   /* see build/crowding.h; the sketches are then those of a coding for crowds */
	FlashCodeRoom codes[FLASH_CODINGS]; /* by FlashCoding */

	FlashOutlineBasis *outline_basis; /* zeroed room for it, or NULL if it is not wanted */
} FlashTraining;

static inline size_t
flash_outline_basis_size(int coordinates)
{
	return sizeof(FlashOutlineBasis) + flash_weights_size(FLASH_MAX_OUTLINE_WIDTH, coordinates);
}

/* The most subspaces worth choosing: about one bit of code for each dimension. */
extern int flash_useful_subspaces(int dimensions);

/* No model for `training` has a larger image. */
extern size_t flash_training_model_size(const FlashTraining *training);

/*
 * Train on centred sketches, at least one, and write the model's image. Except for bits,
 * flash_algebra_load() must have succeeded. Returns false if those libraries gave a wrong result.
 */
extern bool flash_train(const FlashTraining *training, const FlashKernels *kernels,
						const FlashSketchArray *sketches, const FlashPoint *centre,
						FlashModelHeader *image);

#endif
