/*
 * How well a generation still fits its rows, and what follows from that: a wider search, new
 * training, or a call for REINDEX.
 */
#ifndef FLASH_PG_INSERT_DRIFT_H
#define FLASH_PG_INSERT_DRIFT_H

#include "pg/catalog/options.h"

/*
 * An insert trains an index of at most this many rows. More would stall it for over some seconds;
 * with fewer, a bulk load goes on for longer with a model of its first rows.
 */
#define FLASH_MAX_INSERT_TRAINING_ROWS 40000

/*
 * VACUUM trains an index of this many rows, or of any number that fit in its memory. Those that do
 * not fit are inserted singly, so more would take minutes; fewer would call for REINDEX sooner.
 */
#define FLASH_MAX_VACUUM_TRAINING_ROWS 100000

/*
 * How many times worse codes tell recent rows apart than those that were there in training: because
 * they lose more of each row, or because the rows have drawn together.
 */
extern double flash_drift(const FlashGeneration *generation);

/* The search width of a scan that sets none. */
extern int flash_default_ef_search(const FlashGeneration *generation, const FlashOptions *options);

/* Have enough rows come that do not fit the model? */
extern bool flash_has_drifted(const FlashGeneration *generation);

/* Would the index gain from training, as it has none, has drifted or has grown severalfold? */
extern bool flash_wants_training(const FlashGeneration *generation, const FlashOptions *options);

/* Should the backend that has just inserted a row see to that? */
extern bool flash_insert_should_train(const FlashGeneration *generation,
									  const FlashOptions *options);

/* A guess at the milliseconds that training would take. */
extern double flash_training_time(const FlashGeneration *generation);

/* Should an inserted row be counted in the metapage? `hash` is a random number. */
extern bool flash_is_counted(const FlashGeneration *generation, uint64 hash);

extern void flash_count_row(FlashMeta *meta, double log_error, double log_spacing);

/* A row that shares a node is neither growth nor drift. */
extern void flash_count_further_row(FlashGeneration *generation);

#endif
