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
	FlashNodeId unlinked; /* its node, if that is left for a batch to link */
	bool is_shared;       /* the row went into a node that was there already */
	double log_error;     /* see flash_encode() */
	double log_spacing;   /* see flash_log_spacing(); known only if the node is linked */
} FlashAddition;

extern void flash_count_row(FlashMeta *meta, FlashAddition addition);

/* Count the mean spacing of some rows that a batch has linked. */
extern void flash_count_spacing(FlashMeta *meta, double log_spacing, uint64 rows);

/* Note that of the rows that fit the model badly, only about this share is left. */
extern void flash_scale_misfits(FlashUpkeep *upkeep, double share);

#endif
