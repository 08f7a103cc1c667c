#include "postgres.h"

#include <math.h>

#include "pg/base/compatibility.h"
#include "pg/executor/bitmap.h"
#include "pg/executor/estimate.h"

/*
 * Only the ratios of these matter. A cost set too high makes scans avoid a way that is faster, by
 * at most the factor that it is wrong by.
 */
#define WALKED_ROW_COST 6.0 /* the hops that bring one more candidate, and testing it */
#define JOINED_ROW_COST 4.0 /* handing a row to a join that drops it */
#define STEERED_HOP_COST 1.5
#define FETCH_COST 1.0     /* a heap row by its TID */
#define PAGE_COST 0.4      /* a heap page in an exact scan */
#define ROW_COST 0.05      /* a row on that page */
#define OPERATOR_COST 0.03 /* in a condition */
#define DIMENSION_COST 0.0005
#define DETOAST_COST 4.0
#define BTREE_ROW_COST 0.04
#define BITMAP_ROW_COST 0.25
#define BITMAP_KEY_COST (FLASH_BTREE_SKIPS_DESCENTS ? 0.3 : 1.0) /* a key of a join */
#define KEY_ENTRY_COST 0.0008                                    /* in the directory */
#define TID_ENTRY_COST 0.0016
#define SKETCH_COST 0.3 /* visiting a listed node */
#define PLANNER_UNIT_COST 3.0

/* Even the shortest walk costs as much as this many rows more. */
#define WALK_START_ROWS 30

/* For ten rows a steered walk takes half its width and these hops; for more, by their root. */
#define STEERED_START_HOPS 70

/* A walk meets a node about this often, so that many allowed neighbours count as one. */
#define SIGHTINGS_PER_NODE 3

/*
 * The expected share weighs as much as this many rows that pass. With fewer, a run of bad luck
 * sends a good walk off to a costly bitmap; with more, a walk stays too long in the wrong cluster.
 */
#define PRIOR_ROWS 3

/* What a way of finishing may know of the rows before it reads them. */
typedef struct Restriction
{
	double admitted;   /* rows in the bitmap, or in the table if there is none */
	double pages;      /* that they are on */
	double allowed;    /* share of the rows that the directory leaves */
	double entry_cost; /* of finding that out for one node; zero if the directory is of no use */
} Restriction;

/* The planner's count may be out of date, and a partial index has only some of the rows. */
double
flash_table_rows(const FlashScanState *state)
{
	return Max(state->plan.rows, (double) state->cursor.search.options.rows);
}

static double
index_rows(const FlashScanState *state)
{
	return (double) state->cursor.search.options.rows;
}

static double
at_least_a_row(const FlashScanState *state, double share)
{
	return Max(share, 1 / flash_table_rows(state));
}

/* Keys and a bitmap often answer the same conditions, so together they count as the better one. */
static Restriction
restriction(const FlashScanState *state, bool has_bitmap, FlashTidCount admitted)
{
	const FlashCursor *cursor = &state->cursor;
	Restriction result = {admitted.rows, admitted.pages, state->stats.key_share, 0};

	if (cursor->search.guided && flash_has_directory(&cursor->graph.meta))
	{
		result.entry_cost = cursor->keys.count * KEY_ENTRY_COST + (has_bitmap ? TID_ENTRY_COST : 0);
		result.allowed = Min(result.allowed, admitted.rows / flash_table_rows(state));
	}
	result.allowed = at_least_a_row(state, result.allowed);
	return result;
}

static Restriction
present_restriction(const FlashScanState *state)
{
	if (state->filter.tids != NULL)
		return restriction(state, true, state->filter.admitted);
	return restriction(state, false, (FlashTidCount){flash_table_rows(state), state->stats.pages});
}

/* The share of all rows that passes what the walk tests before it offers a candidate. */
static double
offered_share(const FlashScanState *state)
{
	return state->cursor.search.steering != NULL ? present_restriction(state).allowed
												 : at_least_a_row(state, state->stats.key_share);
}

/* Of the rows near the query, the share that the walk offers. The expected one counts as a row. */
static double
offered_near_query(const FlashScanState *state)
{
	const FlashSearch *search = &state->cursor.search;
	const FlashSteering *steering = search->steering;
	double prior = 1 / offered_share(state);

	if (steering != NULL)
		return ((double) steering->allowed_neighbours / SIGHTINGS_PER_NODE + 1) /
			   ((double) steering->neighbours / SIGHTINGS_PER_NODE + prior);
	return state->cursor.keys.count > 0 ? ((double) search->find_count + 1) / (search->hops + prior)
										: 1;
}

/* The same for the share that passes everything. */
static double
share_near_query(const FlashScanState *state)
{
	const FlashScanStats *stats = &state->stats;
	double prior = Max(offered_share(state) / at_least_a_row(state, stats->expected_share), 1);

	return offered_near_query(state) * (stats->passed + PRIOR_ROWS) /
		   (stats->tested + PRIOR_ROWS * prior);
}

static double
rows_wanted(const FlashScanState *state)
{
	return (double) flash_stream_rows_sought(&state->cursor.stream);
}

/* The rank, among all rows, of the last that is wanted. */
static double
rank_wanted(const FlashScanState *state)
{
	return Max(rows_wanted(state) / share_near_query(state),
			   (double) state->cursor.stream.horizon / offered_near_query(state));
}

/* How many allowed rows must be fetched for those that are wanted to pass. */
static double
rows_fetched(const FlashScanState *state, Restriction by)
{
	double passing = at_least_a_row(state, state->stats.expected_share) / by.allowed;

	if (flash_cursor_is_steered(&state->cursor))
		passing = share_near_query(state) / offered_near_query(state);
	return Min(rows_wanted(state) / Min(passing, 1), by.allowed * flash_table_rows(state));
}

/*
 * Half of what is spent still counts, as a caller that has come back for more may do so again. No
 * walk costs more than sweeping the index and fetching every row.
 */
static double
walk_cost(const FlashScanState *state)
{
	const FlashSearch *search = &state->cursor.search;
	double sweep = index_rows(state) * (SKETCH_COST + offered_share(state) * FETCH_COST);
	double spent = state->stats.tested / offered_near_query(state);

	if (search->steering != NULL)
		return INFINITY;
	if (!search->guided)
		return sweep;
	return Min((WALK_START_ROWS + rank_wanted(state) - spent / 2) * WALKED_ROW_COST, sweep);
}

/*
 * A hop reads less than one leaf of the directory that no hop has read before. A walk is charged
 * more where the allowed rows lie elsewhere, as it then also misses more of the nearest.
 */
static double
steered_cost(const FlashScanState *state, Restriction by)
{
	const FlashCursor *cursor = &state->cursor;
	double fetched = rows_fetched(state, by);
	double hops = 4 * fetched + (STEERED_START_HOPS + cursor->search.options.ef_search / 2.0) *
									sqrt(rank_wanted(state) / FLASH_BASE_ROWS);

	if (by.entry_cost == 0 || (cursor->stream.returned > 0 && cursor->search.steering == NULL))
		return INFINITY;
	if (cursor->search.steering != NULL)
		hops = Max(hops - cursor->search.hops / 2.0, cursor->search.hops / 2.0);
	hops *= sqrt(Max(by.allowed / offered_near_query(state), 1));
	return hops * STEERED_HOP_COST + fetched * FETCH_COST +
		   Min(index_rows(state), hops * FLASH_TIDS_PER_LEAF) / 2 * by.entry_cost;
}

/* Until the nodes are counted, a low share near the query may mean that few pass anywhere. */
static double
sketches_cost(const FlashScanState *state, Restriction by)
{
	double share = state->stats.counted || state->cursor.keys.count == 0
					   ? by.allowed
					   : Min(by.allowed, offered_near_query(state));

	if (by.entry_cost == 0)
		return INFINITY;
	return (state->stats.counted ? 0 : index_rows(state) * by.entry_cost) +
		   share * flash_table_rows(state) * SKETCH_COST + 2 * rows_fetched(state, by) * FETCH_COST;
}

static double
exact_cost(const FlashScanState *state, Restriction by)
{
	double rows = flash_table_rows(state);
	double dimensions = state->cursor.query_values.dimensions;
	bool toasted = rows * dimensions * sizeof(uint16) > state->stats.pages * BLCKSZ;
	double passing = rows * Min(state->stats.expected_share, share_near_query(state));

	return by.pages * PAGE_COST + by.admitted * (ROW_COST + state->plan.test_cost * OPERATOR_COST) +
		   Min(passing, by.admitted) * (dimensions * DIMENSION_COST + (toasted ? DETOAST_COST : 0));
}

/* A short answer goes on to the rows without a vector, which lie all over the index. */
static double
unranked_cost(const FlashScanState *state)
{
	const FlashCursor *cursor = &state->cursor;
	double cost = 0;

	if (flash_table_rows(state) * state->stats.expected_share >= rows_wanted(state))
		return 0;
	for (FlashUnrankedKind kind = FLASH_UNRANKED_ZERO; kind <= FLASH_UNRANKED_NULL; kind++)
		if (cursor->unranked.wanted[kind] && flash_cursor_may_have(cursor, kind))
			cost += cursor->graph.blocks * PAGE_COST;
	return cost;
}

double
flash_strategy_cost(const FlashScanState *state, FlashStrategy strategy)
{
	Restriction by = present_restriction(state);

	switch (strategy)
	{
		case FLASH_STRATEGY_WALK:
			return walk_cost(state) + unranked_cost(state);
		case FLASH_STRATEGY_STEERED:
			return steered_cost(state, by) + unranked_cost(state);
		case FLASH_STRATEGY_SKETCHES:
			return sketches_cost(state, by) + unranked_cost(state);
		default:
			return exact_cost(state, by);
	}
}

/* A btree takes less for a row than any other index, which goes through a TIDBitmap. */
static double
cost_of_running(const FlashScanState *state, const PlanState *bitmap, double rows)
{
	const FlashFilter *filter = &state->filter;

	return rows * (flash_bitmap_is_btree(bitmap) ? BTREE_ROW_COST : BITMAP_ROW_COST) +
		   (flash_filter_needs_join(filter, bitmap) ? filter->join_key_count * BITMAP_KEY_COST : 0);
}

double
flash_bitmap_cost(const FlashScanState *state, const PlanState *bitmap)
{
	double share =
		Max(Min(bitmap->plan->plan_rows / state->plan.rows, 1), state->stats.expected_share);
	double rows = Max(present_restriction(state).admitted * share,
					  flash_table_rows(state) * state->stats.expected_share);
	Restriction by = restriction(state, true, (FlashTidCount){rows, Min(rows, state->stats.pages)});
	double finish = Min(exact_cost(state, by), sketches_cost(state, by));

	return cost_of_running(state, bitmap, flash_table_rows(state) * share) +
		   Min(finish, steered_cost(state, by));
}

double
flash_join_keys_cost(const FlashScanState *state)
{
	return state->plan.join_cost * PLANNER_UNIT_COST;
}

/* A join above the scan shows its share only by asking for more rows. */
double
flash_cost_without_join_keys(const FlashScanState *state)
{
	const FlashStream *stream = &state->cursor.stream;
	double rows = Min((double) stream->first_batch, FLASH_SURE_BATCH) /
				  at_least_a_row(state, state->plan.share);

	return Max(rows, (double) stream->horizon) * (WALKED_ROW_COST + JOINED_ROW_COST);
}
