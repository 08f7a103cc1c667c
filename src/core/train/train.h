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

typedef struct FlashTraining
{
	int dimensions;
	uint64_t rows;  /* in the table, or zero to use the whole sample */
	int components; /* zero to choose from the data */
	bool crowded;   /* see build/crowding.h; the sketches are then those of a coding for crowds */
	FlashCodeRoom codes[FLASH_CODINGS]; /* by FlashCoding */
} FlashTraining;

/* The most subspaces worth choosing: about one bit of code for each dimension. */
extern int flash_useful_subspaces(int dimensions);

/* No model for `training` has a larger image. */
extern size_t flash_training_model_size(const FlashTraining *training);

/*
 * Train on centred sketches, at least one, and write the model's image. flash_algebra_load() must
 * have succeeded. Returns false if those libraries gave a wrong result.
 */
extern bool flash_train(const FlashTraining *training, const FlashSketchArray *sketches,
						const FlashPoint *centre, FlashModelHeader *image);

#endif
