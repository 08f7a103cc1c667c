/*
 * Trying out a shape of code on the sample. The measure is the paper's (section 3.1): the share of
 * comparisons among a row's true neighbours that come out the same on codes.
 */
#ifndef FLASH_CORE_TRAIN_TRIAL_H
#define FLASH_CORE_TRAIN_TRIAL_H

#include "core/coding/codebook.h"
#include "core/train/neighbours.h"

typedef struct FlashShape
{
	int subspaces;
	int components;
	bool rotated;
} FlashShape;

/*
 * A rotated shape mixes so many leading components among themselves, and the others apart from
 * them. Each subspace then has the same variances, and k-means spends its bits on the larger.
 */
static inline int
flash_leading_components(int subspaces)
{
	return 2 * subspaces;
}

typedef struct FlashTrial
{
	int rows;        /* the first members of the sample */
	bool directions; /* they all have length one */
	int components;  /* in each row of `scores` */
	float *scores;   /* the rows, in principal components */
	double energy;   /* the sum of their squared lengths, before projection */
	int rank;        /* the leading components, beyond which there is only noise */
	FlashNeighbours neighbours;
} FlashTrial;

extern void flash_trial_init(FlashTrial *trial, FlashSample *sample, const float *basis,
							 int components, int rank);
extern void flash_trial_free(FlashTrial *trial);

/*
 * Spread the leading components over a codebook's subspaces so that each gets about the same
 * variance. Component k of row i is source[i * row_stride + k * component_stride]. Returns the
 * rows laid out as the codebook wants them, in newly allocated memory.
 */
extern float *flash_shape_arrange(FlashShape shape, const float *source, int rows,
								  size_t row_stride, size_t component_stride);

/* The share of comparisons that `codebook` keeps, given the trial's rows arranged for it. */
extern float flash_trial_agreement(const FlashTrial *trial, const FlashCodebook *codebook,
								   const float *arranged);

/* The same for a codebook of `shape`, trained roughly for the purpose. */
extern float flash_trial_run(const FlashTrial *trial, FlashShape shape);

/* The median squared distance from a query to its nearest row, within the first components. */
extern float flash_trial_spacing(const FlashTrial *trial, int components);
extern float flash_trial_variance_kept(const FlashTrial *trial, int components);

#endif
