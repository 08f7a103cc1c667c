/* Principal component analysis of a sample. */
#ifndef FLASH_CORE_TRAIN_PCA_H
#define FLASH_CORE_TRAIN_PCA_H

#include "core/train/sample.h"

/*
 * The leading `components` directions about the centre, one a row, in newly allocated memory.
 * Beyond the first `rank`, which may be more, there is only the sketches' rounding error. Returns
 * NULL if the linear algebra libraries gave a wrong result.
 */
extern float *flash_pca(FlashSample *sample, int components, int *rank);

#endif
