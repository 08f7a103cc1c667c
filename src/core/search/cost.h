/*
 * What a scan costs: for the planner before it starts, and for each way of finishing it from all
 * that it knows so far. The latter are in microseconds with all pages in shared buffers, and
 * infinite for a way that is not open.
 */
#ifndef FLASH_CORE_SEARCH_COST_H
#define FLASH_CORE_SEARCH_COST_H

#include "core/search/stream.h"
#include "core/search/tid_set.h"

/* Buffer accesses: the least that a search takes, and those that fetch a vector from TOAST. */
#define FLASH_SHORTEST_WALK 100
#define FLASH_DETOAST_WORK 3

typedef enum FlashStrategy
{
	FLASH_STRATEGY_WALK,
	FLASH_STRATEGY_STEERED,  /* a walk that tests its neighbours in the directory */
	FLASH_STRATEGY_SKETCHES, /* estimate every row that the filter admits from its node */
	FLASH_STRATEGY_EXACT,    /* rank every row that passes on its vector */
	FLASH_STRATEGY_COUNT,
} FlashStrategy;

/* What one query knows of its table and its filter. Shares are of the table's rows. */
typedef struct FlashScanStats
{
	const FlashStream *stream;
	double rows;
	double pages;
	double dimensions;
	double test_cost;      /* of a row's conditions, in operators */
	double unranked_pages; /* that a short answer reads for rows without a distance */

	bool toasted;           /* the vectors cannot be in the pages */
	int key_count;          /* of key columns with a condition */
	size_t ids_per_leaf;    /* of the directory; zero if there is none */
	FlashTidCount admitted; /* by the bitmaps that have been run */
	bool has_bitmap;
	bool steered; /* by all those restrictions */

	double expected_share; /* that passes everything */
	double sampled_share;  /* that a sample has shown to, or zero */
	double sure_share;     /* that it has shown to at least */
	double key_share;      /* that passes the key conditions */
	bool counted;          /* key_share is that of the allowed nodes, by a count */

	double work; /* buffer accesses so far, but for the present walk's hops */

	/* Candidates near the query. */
	double tested;
	double passed;
	double too_near; /* of those, the ones that then failed a condition on their distance */
} FlashScanStats;

extern FlashStrategy flash_cheapest_strategy(const FlashScanStats *stats);

/* About how many buffer accesses a strategy makes before it is next reviewed. */
extern double flash_step_work(const FlashScanStats *stats, FlashStrategy strategy);

/* How many more accesses the query may make, however fast they are, before it must be exact. */
extern double flash_work_left(const FlashScanStats *stats);

/* What a count of chance events is sure to stand for: two standard deviations less. */
extern double flash_sure_count(double seen);

/* Does it pay to run a bitmap that should leave `share`, and descends its index so many times? */
extern bool flash_bitmap_pays(const FlashScanStats *stats, double share, bool is_btree,
							  double descents);

/* Does it pay to get a join's keys, at `planner_cost`, where the planner expects `share` to pass?
 */
extern bool flash_join_keys_pay(const FlashScanStats *stats, double share, double planner_cost);

/* The planner's costs of an index's first rows, and of all, are sums of these. */
typedef struct FlashPrices
{
	double random_page;
	double sequential_page;
	double operation;
	double row; /* fetching it, and its distance */
} FlashPrices;

extern double flash_startup_cost(FlashPrices prices, double rows, int ef_search);
extern double flash_run_cost(FlashPrices prices, double rows, double pages);

#endif
