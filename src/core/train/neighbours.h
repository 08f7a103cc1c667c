/* The true nearest neighbours of a few rows of the sample, among its other rows. */
#ifndef FLASH_CORE_TRAIN_NEIGHBOURS_H
#define FLASH_CORE_TRAIN_NEIGHBOURS_H

#include "core/train/sample.h"

/* Enough to rank shapes of code within about 0.01 of agreement. */
#define FLASH_MAX_SAMPLE_QUERIES 128
#define FLASH_MAX_SAMPLE_NEIGHBOURS 24

typedef struct FlashNeighbours
{
	int queries; /* the last of the rows that were searched */
	int count;   /* neighbours for each query */
	int *rows;   /* one list after another, nearest first */
} FlashNeighbours;

/* Search the first `rows` members of the sample. The caller frees the lists. */
extern FlashNeighbours flash_sample_neighbours(FlashSample *sample, int rows);

/*
 * Hubness (Radovanovic, Nanopoulos and Ivanovic, 2010): how many times more often two queries share
 * a neighbour than if every member were as likely to be one.
 */
extern double flash_sample_hubness(FlashSample *sample);

#endif
