#include "postgres.h"

#include <math.h>

#include "core/search/search.h"
#include "pg/insert/drift.h"

/*
 * Once a count need not be exact, one insert in this many updates the metapage. With fewer, writers
 * queue for that page; with more, the counts are rough and drift is noticed late.
 */
#define COUNTED_ONE_IN 16

/*
 * The recent quantisation error averages over about this many counted rows. With fewer, noise
 * passes for drift; with more, real drift shows late.
 */
#define RECENT_ROWS 64

/*
 * Ratios of the recent quantisation error to that in training. Above the first the search widens,
 * and above the second the model is replaced. Lower ones would answer noise; higher ones would let
 * recall fall first.
 */
#define NOTICEABLE_DRIFT 1.1
#define SERIOUS_DRIFT 1.3

/*
 * Squared distances between neighbours may shrink by this factor before that counts as drift. With
 * a lower one, plain growth would pass for it; with a higher one, rows would share codes first.
 */
#define HARMLESS_CROWDING 3

/* Drift widens a search by at most this factor. More makes scans slow; less loses recall. */
#define MAX_DRIFT_WIDENING 4

/*
 * Drift counts once one row in this many is new. With a smaller share, a few odd rows cause
 * training; with a larger one, many are coded badly before it.
 */
#define DRIFTED_ONE_IN 10

/*
 * A walk takes about so many hops beyond ef_search, and their sum grows as this power of the rows.
 * Higher values make the scans of a grown index slower than they need be; lower ones lose recall.
 */
#define BASE_HOPS 16
#define GROWTH_EXPONENT 0.5

double
flash_drift(const FlashGeneration *generation)
{
	double error = exp((double) generation->recent_log_error - generation->trained_log_error);
	double crowding =
		exp((double) generation->trained_log_spacing - generation->recent_log_spacing);

	return Max(error, crowding / HARMLESS_CROWDING);
}

int
flash_default_ef_search(const FlashGeneration *generation, const FlashOptions *options)
{
	double drift = flash_drift(generation);
	double factor = 1;
	double ef_search;

	if (options->ef_search > 0 || !flash_is_trained(generation))
		return options->ef_search;
	Assert(generation->trained_rows > 0);
	if (generation->rows > generation->trained_rows)
		factor =
			pow((double) generation->rows / (double) generation->trained_rows, GROWTH_EXPONENT);
	if (drift > NOTICEABLE_DRIFT)
		factor *= Min(drift * drift, MAX_DRIFT_WIDENING);
	ef_search = (generation->ef_search + BASE_HOPS) * factor - BASE_HOPS;
	return (int) Min(ef_search + 0.5, FLASH_MAX_EF_SEARCH);
}

bool
flash_has_drifted(const FlashGeneration *generation)
{
	return flash_drift(generation) > SERIOUS_DRIFT &&
		   generation->added_rows >=
			   Min(generation->trained_rows, generation->rows) / DRIFTED_ONE_IN;
}

static int
row_weight(const FlashGeneration *generation)
{
	return flash_total_rows(generation) < FLASH_EXACT_ROWS ? 1 : COUNTED_ONE_IN;
}

bool
flash_is_counted(const FlashGeneration *generation, uint64 hash)
{
	return hash % row_weight(generation) == 0;
}

/*
 * Move the running mean of a measure in which more is worse, and count the rows that came while it
 * was above `serious`. Once those are many it no longer falls: rows that fit do not make up for
 * them.
 */
static double
follow(const FlashGeneration *generation, double mean, double serious, double value, uint64 rows,
	   uint64 *misfits)
{
	double kept = pow(1 - 1.0 / RECENT_ROWS, (double) rows / row_weight(generation));
	double moved = value + kept * (mean - value);

	Assert(isfinite(value));
	if (moved > serious && value > (serious + moved) / 2)
		*misfits += rows;
	return *misfits > generation->rows / DRIFTED_ONE_IN ? Max(mean, moved) : moved;
}

void
flash_count_spacing(FlashMeta *meta, double log_spacing, uint64 rows)
{
	FlashGeneration *current = &meta->current;

	if (meta->version >= 2)
		current->recent_log_spacing =
			(float4) -follow(current, -current->recent_log_spacing,
							 log(SERIOUS_DRIFT * HARMLESS_CROWDING) - current->trained_log_spacing,
							 -log_spacing, rows, &meta->upkeep.crowded_rows);
}

void
flash_scale_misfits(FlashUpkeep *upkeep, double share)
{
	upkeep->ill_coded_rows = (uint64) (share * (double) upkeep->ill_coded_rows);
	upkeep->crowded_rows = (uint64) (share * (double) upkeep->crowded_rows);
}

/* A row that shares a node is neither growth nor drift. */
void
flash_count_row(FlashMeta *meta, FlashAddition addition)
{
	FlashGeneration *current = &meta->current;
	int weight = row_weight(current);

	if (addition.is_shared)
	{
		current->further_rows += weight;
		return;
	}
	current->recent_log_error = (float4) follow(
		current, current->recent_log_error, current->trained_log_error + log(SERIOUS_DRIFT),
		addition.log_error, weight, &meta->upkeep.ill_coded_rows);
	if (addition.unlinked == FLASH_NO_NODE)
		flash_count_spacing(meta, addition.log_spacing, weight);
	current->rows += weight;
	current->added_rows += weight;
}
