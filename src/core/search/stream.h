/*
 * The other half of a scan: rerank a search's candidates on their true distances, and hand them
 * out in order, each once, until there are none left.
 *
 * Rows go out in batches, each half as long as all before it. A batch is settled when the search
 * has looked far enough ahead and no candidate's bound lies below the batch's farthest row.
 */
#ifndef FLASH_CORE_SEARCH_STREAM_H
#define FLASH_CORE_SEARCH_STREAM_H

#include "core/search/l1_bound.h"
#include "core/search/search.h"

/* A first batch of up to this many rows is settled whole, however little memory there is. */
#define FLASH_SURE_BATCH 1024

/* What becomes of a row that is found only after a farther one has gone out. */
typedef enum FlashLateRows
{
	FLASH_LATE_LAST,
	FLASH_LATE_INLINE,
	FLASH_LATE_SKIP,
} FlashLateRows;

typedef struct FlashStream FlashStream;

typedef struct FlashStreamSource
{
	/*
	 * Find a row's true distance, which may be NaN. If its sketch is exact, *distance is that
	 * already, and otherwise NaN. Returns false if the row is not wanted.
	 */
	bool (*rerank)(FlashStream *stream, FlashRowId row, double *distance);

	/*
	 * Called after the search has read nodes; optional. If the graph has been superseded
	 * meanwhile, begin the search anew on its successor, and return true.
	 */
	bool (*renew)(FlashStream *stream);

	/*
	 * Called before the search is advanced to `horizon` rows, and whenever it has paused;
	 * optional. It may finish the search in some cheaper way, bypass it, or restart.
	 */
	void (*shortcut)(FlashStream *stream);
} FlashStreamSource;

struct FlashStream
{
	const FlashStreamSource *source;
	FlashSearch *search;
	const FlashMetric *metric;
	FlashLateRows late_rows;
	bool unordered; /* no row has a distance, so none needs reranking */

	/* The caller may set these before it asks for the first row. */
	size_t first_batch;
	double max_distance; /* farther rows are not wanted */
	double aside_weight; /* how much farther the search looks for each row that is set aside */

	size_t wanted;        /* for the batch being settled */
	size_t batch;         /* as many of those as memory allows */
	FlashMinHeap nearest; /* the batch being settled, negated */
	FlashMinHeap ready;   /* the batch going out */
	FlashQueue spare;     /* reranked, for later batches */
	FlashQueue late;
	FlashQueue undefined; /* rows without a distance */
	FlashQueue met;       /* every candidate taken so far, by its row */
	bool repeating;       /* the search began anew after some were taken */
	bool bypassed;
	bool exhausted; /* a batch came up short, and so was the last */

	size_t returned;
	size_t set_aside;     /* unwanted, late or without a distance */
	size_t horizon;       /* how far the search has been advanced */
	double last_distance; /* of the rows that have gone out in order */
	double row_distance; /* of the row just returned, as its source gave it; NaN if there is none */
	FlashL1Ratios l1;
};

/* The stream shares the memory and the spill of `search`, which has begun. */
extern void flash_stream_begin(FlashStream *stream, const FlashStreamSource *source,
							   FlashSearch *search, const FlashMetric *metric,
							   FlashLateRows late_rows, bool unordered);
extern void flash_stream_end(FlashStream *stream);

/* Returns false once every row is out. */
extern bool flash_stream_next(FlashStream *stream, FlashRowId *row);

/* How many rows must be found, those that have gone out included, for the batch to be settled. */
extern size_t flash_stream_rows_sought(const FlashStream *stream);

/* Forget every row, as the search has begun anew. None may have gone out. */
extern void flash_stream_restart(FlashStream *stream);

/*
 * Give the search up. The source then goes through all rows in ascending order, and adds those that
 * the stream has not met. Rows without a distance come last: NaNs, and then NULLs.
 */
extern void flash_stream_bypass(FlashStream *stream);
extern bool flash_stream_has_met(FlashStream *stream, FlashRowId row);
extern void flash_stream_add(FlashStream *stream, FlashRowId row, double distance);
extern void flash_stream_add_null(FlashStream *stream, FlashRowId row);

#endif
