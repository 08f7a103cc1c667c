#include "core/search/cost.h"

#include <math.h>

/*
 * Only the ratios of these matter. A cost set too high makes scans avoid a way that is faster, by
 * at most the factor that it is wrong by.
 */
#define WALKED_ROW_COST 4.5 /* the hops that bring one more candidate, and testing it */
#define JOINED_ROW_COST 4.0 /* handing a row to a join that drops it */
#define HOP_COST 1.5
#define FETCH_COST 1.0     /* a heap row by its TID */
#define PAGE_COST 0.4      /* a heap page in an exact scan */
#define ROW_COST 0.05      /* a row on that page */
#define OPERATOR_COST 0.03 /* in a condition */
#define DIMENSION_COST 0.0005
#define DETOAST_COST 4.0
#define BTREE_ROW_COST 0.04
#define BITMAP_ROW_COST 0.25
#define DESCENT_COST 1.0      /* of a btree, for a key of a join */
#define KEY_ENTRY_COST 0.0008 /* in the directory */
#define TID_ENTRY_COST 0.0016
#define SKETCH_COST 0.3 /* visiting a listed node */
#define PLANNER_UNIT_COST 3.0

/* For ten rows a steered walk takes half its width and these hops; for more, by their root. */
#define STEERED_START_HOPS 70

/* A walk meets a node about this often, but tests a compact one only the first time. */
#define SIGHTINGS_PER_NODE 3

/*
 * The expected share weighs as much as this many rows that pass. With fewer, a run of bad luck
 * sends a good walk off to a costly bitmap; with more, a walk stays too long in the wrong cluster.
 */
#define PRIOR_ROWS 3

/*
 * The costs above hold for a warm cache, and favour ways that touch many pages lightly. So those
 * may take only this multiple of an exact scan's buffer accesses, after which the scan is exact.
 * Over a small table they may take one walk more than it.
 */
#define WORK_OVER_EXACT 1.5

/* What the planner charges for a hop. A higher value gives small tables to a sort sooner. */
#define OPERATORS_PER_HOP 16

/*
 * A sequential scan is charged nothing for detoasting, which is most of its work on vectors. So the
 * first walk is not charged for its pages either, beyond this many.
 */
#define STARTUP_PAGES 1

/* What a way of finishing may know of the rows before it reads them. */
typedef struct Restriction
{
	double admitted;   /* rows in the bitmap, or in the table if there is none */
	double pages;      /* that they are on */
	double allowed;    /* share of the rows that the directory leaves */
	double entry_cost; /* of finding that out for one node; zero if the directory is of no use */
} Restriction;

static double
index_rows(const FlashScanStats *stats)
{
	return (double) stats->stream->search->options.rows;
}

static double
at_least_a_row(const FlashScanStats *stats, double share)
{
	return fmax(share, 1 / stats->rows);
}

/* Keys and a bitmap often answer the same conditions, so together they count as the better one. */
static Restriction
restriction(const FlashScanStats *stats, bool has_bitmap, FlashTidCount admitted)
{
	Restriction result = {admitted.rows, admitted.pages, stats->key_share, 0};

	if (stats->stream->search->guided && stats->ids_per_leaf > 0)
	{
		result.entry_cost = stats->key_count * KEY_ENTRY_COST + (has_bitmap ? TID_ENTRY_COST : 0);
		result.allowed = fmin(result.allowed, admitted.rows / stats->rows);
	}
	result.allowed = at_least_a_row(stats, result.allowed);
	return result;
}

static Restriction
present_restriction(const FlashScanStats *stats)
{
	if (stats->has_bitmap)
		return restriction(stats, true, stats->admitted);
	return restriction(stats, false, (FlashTidCount){stats->rows, stats->pages});
}

/* The share of all rows that passes what the walk tests before it offers a candidate. */
static double
offered_share(const FlashScanStats *stats)
{
	return stats->stream->search->steering != NULL ? present_restriction(stats).allowed
												   : at_least_a_row(stats, stats->key_share);
}

/* Of the rows near the query, the share that the walk offers. The expected one counts as a row. */
static double
offered_near_query(const FlashScanStats *stats)
{
	const FlashSearch *search = stats->stream->search;
	const FlashSteering *steering = search->steering;
	double prior = 1 / offered_share(stats);
	double sightings = search->store->layout.compact ? 1 : SIGHTINGS_PER_NODE;

	if (steering != NULL)
		return ((double) steering->allowed_neighbours / sightings + 1) /
			   ((double) steering->neighbours / sightings + prior);
	return stats->key_count > 0 ? ((double) search->finds.count + 1) / (search->hops + prior) : 1;
}

/* The same for the share that passes everything. */
static double
share_near_query(const FlashScanStats *stats)
{
	double prior = fmax(offered_share(stats) / at_least_a_row(stats, stats->expected_share), 1);

	return offered_near_query(stats) * (stats->passed + PRIOR_ROWS) /
		   (stats->tested + PRIOR_ROWS * prior);
}

/* Rows that fail on their distance, as before a keyset page, are expected to last as long again. */
static double
rows_wanted(const FlashScanStats *stats)
{
	return (double) flash_stream_rows_sought(stats->stream) + 2 * stats->too_near;
}

/* The rank, among all rows, of the last that is wanted. */
static double
rank_wanted(const FlashScanStats *stats)
{
	return fmax(rows_wanted(stats) / share_near_query(stats),
				(double) stats->stream->horizon / offered_near_query(stats));
}

/* How many allowed rows must be fetched for those that are wanted to pass. */
static double
rows_fetched(const FlashScanStats *stats, Restriction by)
{
	double passing = at_least_a_row(stats, stats->expected_share) / by.allowed;

	if (stats->steered)
		passing = share_near_query(stats) / offered_near_query(stats);
	return fmin(rows_wanted(stats) / fmin(passing, 1), by.allowed * stats->rows);
}

/*
 * Half of what is spent still counts, as a caller that has come back for more may do so again. No
 * walk costs more than sweeping the index and fetching every row.
 */
static double
walk_cost(const FlashScanStats *stats)
{
	const FlashSearch *search = stats->stream->search;
	double sweep = index_rows(stats) * (SKETCH_COST + offered_share(stats) * FETCH_COST);
	double spent = stats->tested / offered_near_query(stats);

	if (search->steering != NULL)
		return INFINITY;
	if (!search->guided)
		return sweep;
	return fmin(FLASH_SHORTEST_WALK * HOP_COST + (rank_wanted(stats) - spent / 2) * WALKED_ROW_COST,
				sweep);
}

/*
 * A hop reads less than one leaf of the directory that no hop has read before. A walk is charged
 * more where the allowed rows lie elsewhere, as it then also misses more of the nearest.
 */
static double
steered_cost(const FlashScanStats *stats, Restriction by)
{
	const FlashSearch *search = stats->stream->search;
	double fetched = rows_fetched(stats, by);
	double hops = 4 * fetched + (STEERED_START_HOPS + search->options.ef_search / 2.0) *
									sqrt(rank_wanted(stats) / FLASH_BASE_ROWS);

	if (by.entry_cost == 0 || (stats->stream->returned > 0 && search->steering == NULL))
		return INFINITY;
	if (search->steering != NULL)
		hops = fmax(hops - search->hops / 2.0, search->hops / 2.0);
	hops *= sqrt(fmax(by.allowed / offered_near_query(stats), 1));
	return hops * HOP_COST + fetched * FETCH_COST +
		   fmin(index_rows(stats), hops * (double) stats->ids_per_leaf) / 2 * by.entry_cost;
}

/* Until the nodes are counted, a low share near the query may mean that few pass anywhere. */
static double
sketches_cost(const FlashScanStats *stats, Restriction by)
{
	double share = stats->counted || stats->key_count == 0
					   ? by.allowed
					   : fmin(by.allowed, offered_near_query(stats));

	if (by.entry_cost == 0)
		return INFINITY;
	return (stats->counted ? 0 : index_rows(stats) * by.entry_cost) +
		   share * stats->rows * SKETCH_COST + 2 * rows_fetched(stats, by) * FETCH_COST;
}

static double
exact_cost(const FlashScanStats *stats, Restriction by)
{
	double passing = stats->rows * fmax(fmin(stats->expected_share, share_near_query(stats)),
										stats->sampled_share);

	return by.pages * PAGE_COST + by.admitted * (ROW_COST + stats->test_cost * OPERATOR_COST) +
		   fmin(passing, by.admitted) *
			   (stats->dimensions * DIMENSION_COST + (stats->toasted ? DETOAST_COST : 0));
}

/* All but an exact scan go on to the rows without a distance if the answer is short. */
static double
strategy_cost(const FlashScanStats *stats, FlashStrategy strategy)
{
	Restriction by = present_restriction(stats);
	bool is_short = stats->rows * stats->expected_share < rows_wanted(stats);
	double unranked = is_short ? stats->unranked_pages * PAGE_COST : 0;

	if (strategy == FLASH_STRATEGY_WALK)
		return walk_cost(stats) + unranked;
	if (strategy == FLASH_STRATEGY_STEERED)
		return steered_cost(stats, by) + unranked;
	return strategy == FLASH_STRATEGY_EXACT ? exact_cost(stats, by)
											: sketches_cost(stats, by) + unranked;
}

FlashStrategy
flash_cheapest_strategy(const FlashScanStats *stats)
{
	FlashStrategy best = FLASH_STRATEGY_EXACT;

	for (FlashStrategy strategy = 0; strategy < FLASH_STRATEGY_EXACT; strategy++)
		if (strategy_cost(stats, strategy) < strategy_cost(stats, best))
			best = strategy;
	return best;
}

double
flash_step_work(const FlashScanStats *stats, FlashStrategy strategy)
{
	Restriction by = present_restriction(stats);

	if (strategy == FLASH_STRATEGY_EXACT)
		return 0;
	if (strategy == FLASH_STRATEGY_SKETCHES)
		return by.allowed * stats->rows + rows_fetched(stats, by);
	return fmax(FLASH_SHORTEST_WALK + (double) stats->stream->horizon - stats->stream->search->hops,
				0);
}

double
flash_sure_count(double seen)
{
	return seen > 1 ? seen - 2 * sqrt(seen) + 1 : 0;
}

/* Only the rows that are sure to pass count, as this bounds the harm of a wrong estimate. */
double
flash_work_left(const FlashScanStats *stats)
{
	Restriction by = present_restriction(stats);
	double share = fmax(stats->sure_share, offered_share(stats) * flash_sure_count(stats->passed) /
											   fmax(stats->tested, 1));
	double exact = by.pages;

	if (stats->toasted)
		exact += FLASH_DETOAST_WORK * fmin(share * stats->rows, by.admitted);
	return fmax(WORK_OVER_EXACT * exact, exact + FLASH_SHORTEST_WALK) - stats->work -
		   stats->stream->search->hops;
}

/*
 * Compare running it, and then the cheapest way to finish, with finishing now. A btree takes less
 * for a row than any other index, which goes through a TIDBitmap.
 */
bool
flash_bitmap_pays(const FlashScanStats *stats, double share, bool is_btree, double descents)
{
	double kept = fmax(fmin(share, 1), stats->expected_share);
	double rows =
		fmax(present_restriction(stats).admitted * kept, stats->rows * stats->expected_share);
	Restriction by = restriction(stats, true, (FlashTidCount){rows, fmin(rows, stats->pages)});
	double running = stats->rows * kept * (is_btree ? BTREE_ROW_COST : BITMAP_ROW_COST) +
					 descents * DESCENT_COST;
	double finish =
		fmin(fmin(exact_cost(stats, by), sketches_cost(stats, by)), steered_cost(stats, by));

	return running + finish < strategy_cost(stats, flash_cheapest_strategy(stats));
}

/* A join above the scan shows its share only by asking for more rows. */
bool
flash_join_keys_pay(const FlashScanStats *stats, double share, double planner_cost)
{
	const FlashStream *stream = stats->stream;
	double rows =
		fmin((double) stream->first_batch, FLASH_SURE_BATCH) / at_least_a_row(stats, share);

	return planner_cost * PLANNER_UNIT_COST <=
		   fmax(rows, (double) stream->horizon) * (WALKED_ROW_COST + JOINED_ROW_COST);
}

static double
reranked_row_price(FlashPrices prices, double rows)
{
	return prices.row + 2 * prices.operation * log2(rows + 1);
}

/* The first rows cost a short walk and a few reranks. */
double
flash_startup_cost(FlashPrices prices, double rows, int ef_search)
{
	double hops = fmin(FLASH_SHORTEST_WALK + ef_search, rows / 4);

	return STARTUP_PAGES * prices.random_page + hops * OPERATORS_PER_HOP * prices.operation +
		   fmin(FLASH_BASE_ROWS, rows) * reranked_row_price(prices, rows);
}

/*
 * All of them cost a read of the whole index and a rerank and sort of every row, which is always
 * more than a plain sort. The planner takes a share of this for a LIMIT, and so a filter raises the
 * price by itself.
 */
double
flash_run_cost(FlashPrices prices, double rows, double pages)
{
	return pages * prices.sequential_page + rows * reranked_row_price(prices, rows);
}
