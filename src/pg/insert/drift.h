/* Counting a generation's rows, and how well its model and its search width still fit them. */
#ifndef FLASH_PG_INSERT_DRIFT_H
#define FLASH_PG_INSERT_DRIFT_H

#include "pg/storage/format.h"

/*
 * How many times worse codes tell recent rows apart than those that were there in training: because
 * they lose more of each row, or because the rows have drawn together.
 */
extern double flash_drift(const FlashGeneration *generation);

/* The search width of a scan that sets none. */
extern int flash_default_ef_search(const FlashGeneration *generation, const FlashOptions *options);

/* Have enough rows come that do not fit the model? */
extern bool flash_has_drifted(const FlashGeneration *generation);

/* Should an inserted row be counted in the metapage? `hash` is a random number. */
extern bool flash_is_counted(const FlashGeneration *generation, uint64 hash);

/* What became of an inserted row. */
typedef struct FlashAddition
{
	bool is_shared;     /* the row went into a node that was there already */
	double log_error;   /* see flash_encode() */
	double log_spacing; /* see flash_log_spacing() */
} FlashAddition;

extern void flash_count_row(FlashMeta *meta, FlashAddition addition);

#endif
