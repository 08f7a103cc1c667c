#include "core/search/stream.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* About so many. With fewer, a search overshoots; with more, it is reviewed too often. */
#define ADVANCES_PER_DOUBLING 8

_Static_assert(ADVANCES_PER_DOUBLING <= FLASH_BASE_ROWS, "each advance must add a row");

void
flash_stream_begin(FlashStream *stream, const FlashStreamSource *source, FlashSearch *search,
				   const FlashMetric *metric, FlashLateRows late_rows, bool unordered)
{
	*stream = (FlashStream){
		.source = source,
		.search = search,
		.metric = metric,
		.late_rows = late_rows,
		.unordered = unordered,
		.first_batch = FLASH_BASE_ROWS,
		.max_distance = INFINITY,
		.aside_weight = 1,
		.spare = flash_search_queue(search),
		.late = flash_search_queue(search),
		.undefined = flash_search_queue(search),
		.met = flash_search_queue(search),
		.last_distance = -INFINITY,
		.row_distance = NAN,
	};
}

void
flash_stream_end(FlashStream *stream)
{
	flash_min_heap_free(&stream->nearest);
	flash_min_heap_free(&stream->ready);
	flash_queue_clear(&stream->spare);
	flash_queue_clear(&stream->late);
	flash_queue_clear(&stream->undefined);
	flash_queue_clear(&stream->met);
}

static void
push_by_row(FlashQueue *queue, FlashRowId row)
{
	flash_queue_push(queue, (double) flash_row_ordinal(row), row);
}

/* This forgets the rows before `row`. */
bool
flash_stream_has_met(FlashStream *stream, FlashRowId row)
{
	double ordinal = (double) flash_row_ordinal(row);

	while (stream->met.count > 0 && flash_queue_least(&stream->met) < ordinal)
	{
		flash_poll();
		flash_queue_pop(&stream->met);
	}
	return stream->met.count > 0 && flash_queue_least(&stream->met) == ordinal;
}

static bool
renew_search(FlashStream *stream)
{
	if (stream->source->renew == NULL || !stream->source->renew(stream))
		return false;
	stream->repeating = stream->met.count > 0;
	return true;
}

/*
 * A new graph holds the same rows again, and those met before may be too many to look up in memory.
 * So sweep all of it, and merge the two lists by row. The bounds are lost in that, and the rest of
 * the scan is exact.
 */
static void
sweep_successor(FlashStream *stream)
{
	FlashQueue *candidates = &stream->search->candidates;
	FlashQueue rows = flash_search_queue(stream->search);
	FlashQueue met = flash_search_queue(stream->search);

	do
		flash_search_sweep(stream->search, SIZE_MAX);
	while (renew_search(stream));
	for (; candidates->count > 0; flash_poll())
		push_by_row(&rows, flash_queue_pop(candidates).row);
	for (; rows.count > 0; flash_poll())
	{
		FlashRowId row = flash_queue_pop(&rows).row;

		if (flash_stream_has_met(stream, row))
			push_by_row(&met, row);
		else
			flash_queue_push(candidates, -INFINITY, row);
	}
	flash_queue_clear(&rows);
	flash_queue_clear(&stream->met);
	stream->met = met;
	stream->repeating = false;
}

static FlashRanked
take_candidate(FlashStream *stream)
{
	FlashRanked candidate = flash_queue_pop(&stream->search->candidates);

	flash_poll();
	push_by_row(&stream->met, candidate.row);
	return candidate;
}

/* A row farther than this has no place in the batch. */
static double
cutoff(const FlashStream *stream)
{
	return stream->nearest.count < stream->batch ? stream->max_distance
												 : -flash_min_heap_least(&stream->nearest);
}

/* The least true distance that the next candidate may have. */
static double
next_bound(const FlashStream *stream)
{
	return flash_queue_least(&stream->search->candidates) *
		   flash_l1_factor(&stream->l1, stream->search->options.ef_search, stream->batch);
}

static void
keep_if_nearest(FlashStream *stream, double distance, FlashRowId row)
{
	if (stream->nearest.count == stream->batch)
	{
		FlashRanked farthest;

		if (distance >= cutoff(stream))
		{
			flash_queue_push(&stream->spare, distance, row);
			return;
		}
		farthest = flash_min_heap_pop(&stream->nearest);
		flash_queue_push(&stream->spare, -farthest.key, farthest.row);
	}
	flash_min_heap_push(&stream->nearest, -distance, row);
}

void
flash_stream_add(FlashStream *stream, FlashRowId row, double distance)
{
	if (distance > stream->max_distance)
		return;
	if (isnan(distance))
		flash_queue_push(&stream->undefined, 0, row);
	else if (distance >= stream->last_distance || stream->late_rows == FLASH_LATE_INLINE)
	{
		keep_if_nearest(stream, distance, row);
		return;
	}
	else if (stream->late_rows == FLASH_LATE_LAST)
		flash_queue_push(&stream->late, distance, row);
	stream->set_aside++;
}

void
flash_stream_add_null(FlashStream *stream, FlashRowId row)
{
	flash_queue_push(&stream->undefined, 1, row);
}

void
flash_stream_bypass(FlashStream *stream)
{
	flash_queue_clear(&stream->search->candidates);
	stream->search->finished = true;
	stream->bypassed = true;
}

static void
rerank_next(FlashStream *stream)
{
	FlashRanked candidate = take_candidate(stream);
	bool is_exact =
		stream->search->probe.format.bits == FLASH_EXACT_BITS && isfinite(candidate.key);
	double distance = is_exact ? candidate.key : NAN;

	if (!stream->source->rerank(stream, candidate.row, &distance))
	{
		stream->set_aside++;
		return;
	}
	if (stream->metric->bound_only && !flash_search_is_exact(stream->search))
		flash_l1_record(&stream->l1, candidate.key, distance, distance < cutoff(stream));
	flash_stream_add(stream, candidate.row, distance);
}

/* Few rows may lie within a greatest distance, so it looks only a little past those that do. */
size_t
flash_stream_rows_sought(const FlashStream *stream)
{
	size_t wanted = stream->wanted;

	if (stream->max_distance < INFINITY)
		wanted =
			FLASH_MIN(wanted, FLASH_BASE_ROWS + 2 * (stream->returned + stream->nearest.count));
	return stream->returned + wanted;
}

/*
 * How many of the nearest rows the search must have found. For L1 the search's order is only a
 * guide, so it has to stay ahead of the rerank.
 */
static size_t
rows_needed(const FlashStream *stream, size_t set_aside)
{
	size_t needed =
		flash_stream_rows_sought(stream) + (size_t) (stream->aside_weight * (double) set_aside);

	if (stream->metric->bound_only)
		needed = FLASH_MAX(needed, stream->met.count / 2);
	return needed;
}

void
flash_stream_restart(FlashStream *stream)
{
	FLASH_ASSERT(stream->returned == 0 && !stream->bypassed);
	stream->nearest.count = stream->set_aside = 0;
	flash_queue_clear(&stream->spare);
	flash_queue_clear(&stream->undefined);
	flash_queue_clear(&stream->met);
	stream->horizon = rows_needed(stream, 0);
}

static void
advance_search(FlashStream *stream, size_t horizon)
{
	bool arrived;

	stream->horizon = horizon;
	do
	{
		if (stream->source->shortcut != NULL)
			stream->source->shortcut(stream);
		if (stream->bypassed)
			return;
		arrived = flash_search_advance(stream->search, stream->horizon);
	} while ((renew_search(stream) || !arrived) && !stream->repeating);
	if (stream->repeating)
		sweep_successor(stream);
}

/*
 * Fill `ready` with the next batch. Each rerank may reject a row, and so call for a longer search,
 * which may bring nearer candidates; so the two alternate until neither can change the batch. The
 * search looks as far ahead as ever when memory cuts a batch short.
 *
 * Once the batch is full, the remaining reranks only rule out rows whose bounds are loose. Those
 * lie beyond the batch, so rejecting them calls for no longer search. That does not hold for L1.
 */
static void
settle_batch(FlashStream *stream)
{
	const FlashSearch *search = stream->search;
	size_t wanted = stream->returned == 0 ? stream->first_batch
										  : FLASH_MAX(stream->returned / 2, FLASH_BASE_ROWS);
	size_t set_aside = stream->set_aside;

	FLASH_ASSERT(wanted > 0 && stream->spare.room >= FLASH_SURE_BATCH);
	stream->wanted = wanted;
	stream->batch = FLASH_MIN(wanted, stream->spare.room);
	while (stream->spare.count > 0 && stream->nearest.count < stream->batch)
	{
		FlashRanked next = flash_queue_pop(&stream->spare);

		flash_min_heap_push(&stream->nearest, -next.key, next.row);
	}
	for (;;)
	{
		bool full = stream->nearest.count == stream->batch;
		size_t needed;

		if (!full || stream->metric->bound_only)
			set_aside = stream->set_aside;
		needed = rows_needed(stream, set_aside);
		if (!search->finished &&
			(needed > stream->horizon || (search->candidates.count == 0 && !full)))
			advance_search(stream, FLASH_MAX(needed, stream->horizon +
														 stream->horizon / ADVANCES_PER_DOUBLING));
		else if (search->candidates.count == 0 || (full ? next_bound(stream) >= cutoff(stream)
														: next_bound(stream) > cutoff(stream)))
			break;
		else
			rerank_next(stream);
	}
	stream->exhausted = stream->nearest.count < stream->batch;
	while (stream->nearest.count > 0)
	{
		FlashRanked next = flash_min_heap_pop(&stream->nearest);

		flash_min_heap_push(&stream->ready, -next.key, next.row);
	}
}

static bool
next_unordered(FlashStream *stream, FlashRowId *row)
{
	FlashSearch *search = stream->search;

	while (search->candidates.count == 0)
	{
		if (search->finished)
			return false;
		flash_search_sweep(search,
						   FLASH_CLAMP(stream->met.count, FLASH_BASE_ROWS, FLASH_SURE_BATCH));
		if (renew_search(stream) && stream->repeating)
			sweep_successor(stream);
	}
	*row = take_candidate(stream).row;
	return true;
}

bool
flash_stream_next(FlashStream *stream, FlashRowId *row)
{
	stream->row_distance = NAN;
	if (stream->unordered)
		return next_unordered(stream, row);
	if (stream->ready.count == 0 && !stream->exhausted)
		settle_batch(stream);

	if (stream->ready.count > 0)
	{
		FlashRanked next = flash_min_heap_pop(&stream->ready);

		stream->row_distance = stream->last_distance = next.key;
		stream->returned++;
		*row = next.row;
	}
	else if (stream->late.count > 0)
		*row = flash_queue_pop(&stream->late).row;
	else if (stream->undefined.count > 0)
		*row = flash_queue_pop(&stream->undefined).row;
	else
		return false;
	return true;
}
