/* The choices that the cost model makes where one way is plainly the best. */
#include <math.h>

#include "core/search/cost.h"
#include "core/search/l1_bound.h"
#include "support/tap.h"

#define ROWS 1000000

typedef struct Scan
{
	FlashStore store;
	FlashSearch search;
	FlashStream stream;
	FlashScanStats stats;
} Scan;

/* A query for ten rows, about to start, whose filter keeps `share`. It may be on a key column. */
static FlashScanStats *
begin(Scan *scan, double share, bool on_key)
{
	scan->store = (FlashStore){0};
	scan->search = (FlashSearch){
		.store = &scan->store, .guided = true, .options = {.rows = ROWS, .ef_search = 40}};
	scan->stream = (FlashStream){.search = &scan->search,
								 .first_batch = 10,
								 .wanted = 10,
								 .horizon = 10,
								 .max_distance = INFINITY};
	scan->stats = (FlashScanStats){
		.stream = &scan->stream,
		.rows = ROWS,
		.pages = ROWS / 5.0,
		.dimensions = 384,
		.test_cost = 1,
		.key_count = on_key,
		.ids_per_leaf = 1000,
		.expected_share = share,
		.key_share = on_key ? share : 1,
	};
	return &scan->stats;
}

static void
test_selectivity(void)
{
	Scan scan;

	EXPECT_EQUAL(flash_cheapest_strategy(begin(&scan, 0.9, false)), FLASH_STRATEGY_WALK);
	EXPECT_EQUAL(flash_cheapest_strategy(begin(&scan, 1e-6, false)), FLASH_STRATEGY_EXACT);
	EXPECT_EQUAL(flash_cheapest_strategy(begin(&scan, 0.03, true)), FLASH_STRATEGY_STEERED);
	EXPECT_EQUAL(flash_cheapest_strategy(begin(&scan, 1e-4, true)), FLASH_STRATEGY_SKETCHES);
	begin(&scan, 1e-5, false)->has_bitmap = true;
	scan.stats.admitted = (FlashTidCount){10, 10};
	EXPECT_EQUAL(flash_cheapest_strategy(&scan.stats), FLASH_STRATEGY_EXACT);
	flash_report("each strategy is chosen for the filter that it suits");
}

static void
test_closed_ways(void)
{
	Scan scan;

	for (int zeros = 0; zeros <= 6; zeros++)
	{
		FlashStrategy strategy;

		begin(&scan, pow(10, -zeros), true)->ids_per_leaf = 0;
		strategy = flash_cheapest_strategy(&scan.stats);
		EXPECT(strategy == FLASH_STRATEGY_WALK || strategy == FLASH_STRATEGY_EXACT);
		begin(&scan, pow(10, -zeros), true);
		scan.stream.returned = 10;
		EXPECT(flash_cheapest_strategy(&scan.stats) != FLASH_STRATEGY_STEERED);
	}
	flash_report("no way needs a directory that is not there, or restarts after a row is out");
}

static void
test_evidence(void)
{
	Scan scan;

	begin(&scan, 0.5, false)->tested = 20;
	EXPECT_EQUAL(flash_cheapest_strategy(&scan.stats), FLASH_STRATEGY_WALK);
	scan.stats.tested = 50000;
	EXPECT_EQUAL(flash_cheapest_strategy(&scan.stats), FLASH_STRATEGY_EXACT);

	begin(&scan, 1e-6, false)->tested = 400;
	scan.stats.passed = 400;
	scan.stats.expected_share = 1e-3;
	EXPECT_EQUAL(flash_cheapest_strategy(&scan.stats), FLASH_STRATEGY_WALK);

	begin(&scan, 1e-6, true)->unranked_pages = ROWS;
	EXPECT_EQUAL(flash_cheapest_strategy(&scan.stats), FLASH_STRATEGY_EXACT);
	flash_report("a walk survives bad luck, but not a far cluster or a search for NULLs");
}

/* How many neighbours that all fail a steered walk tests before it gives up. */
static double
failures_borne(bool compact)
{
	FlashSteering steering = {0};
	Scan scan;

	begin(&scan, 0.03, true)->steered = true;
	scan.store.layout.compact = compact;
	scan.search.steering = &steering;
	while (flash_cheapest_strategy(&scan.stats) == FLASH_STRATEGY_STEERED &&
		   steering.neighbours < ROWS)
		steering.neighbours++;
	return (double) steering.neighbours;
}

static void
test_sightings(void)
{
	EXPECT_WITHIN(failures_borne(false) / failures_borne(true), 2.9, 3.1);
	flash_report("a compact walk tests each neighbour once, so each counts for more");
}

static void
test_purchases(void)
{
	Scan scan;

	EXPECT(flash_bitmap_pays(begin(&scan, 1e-4, false), 1e-4, true, 0));
	EXPECT(!flash_bitmap_pays(begin(&scan, 1e-4, false), 1e-4, true, ROWS));
	EXPECT(!flash_bitmap_pays(begin(&scan, 0.5, false), 0.5, true, 0));
	EXPECT(flash_bitmap_pays(begin(&scan, 0.01, false), 0.03, true, 0));
	EXPECT(!flash_bitmap_pays(begin(&scan, 0.01, false), 0.03, false, 0));
	EXPECT(flash_join_keys_pay(begin(&scan, 0.001, false), 0.001, 1000));
	EXPECT(!flash_join_keys_pay(begin(&scan, 0.4, false), 0.4, 1000));
	scan.stream.horizon = 5000;
	EXPECT(flash_join_keys_pay(&scan.stats, 0.4, 1000));
	flash_report("a bitmap and a join's keys are got only where they save more than they cost");
}

static void
test_budget(void)
{
	Scan scan;

	begin(&scan, 0.5, false)->pages = 50;
	EXPECT_EQUAL(flash_work_left(&scan.stats), 50 + FLASH_SHORTEST_WALK);
	scan.stats.pages = 1000;
	EXPECT_EQUAL(flash_work_left(&scan.stats), 1500);
	scan.stats.work = scan.search.hops = 1000;
	EXPECT(flash_work_left(&scan.stats) < 0);

	scan.stats.toasted = true;
	scan.stats.tested = 100;
	scan.stats.passed = 1;
	EXPECT(flash_work_left(&scan.stats) < 0);
	scan.stats.passed = 4;
	EXPECT(flash_work_left(&scan.stats) > 0);
	EXPECT(flash_step_work(begin(&scan, 0.01, true), FLASH_STRATEGY_SKETCHES) >= 0.01 * ROWS);
	flash_report("a scan's budget is an exact scan's pages, and the vectors that are sure to pass");
}

static void
test_planner_costs(void)
{
	FlashPrices prices = {
		.random_page = 4, .sequential_page = 1, .operation = 0.0025, .row = 0.0175};

	for (int rows = 1000; rows <= ROWS; rows *= 10)
	{
		double pages = rows / 5.0;
		double sort = pages + rows * (0.0125 + 2 * prices.operation * log2(rows));

		EXPECT(flash_startup_cost(prices, rows, 0) < sort / 10);
		EXPECT(flash_startup_cost(prices, rows, 100) > flash_startup_cost(prices, rows, 0));
		EXPECT(flash_run_cost(prices, rows, pages) > sort);
	}
	flash_report(
		"the planner is told that the first rows cost less than a sort, and all rows more");
}

static void
test_l1_bound(void)
{
	FlashL1Ratios ratios = {0};

	for (int i = 0; i < 10; i++)
		flash_l1_record(&ratios, 1 + i, 4 * (1 + i), true);
	flash_l1_record(&ratios, -INFINITY, 1, true);
	EXPECT_EQUAL(flash_l1_factor(&ratios, 40, 10), 1);
	for (int i = 0; i < 40; i++)
		flash_l1_record(&ratios, 20, 80, false);
	EXPECT_NEAR(flash_l1_factor(&ratios, 40, 10), 4, 1e-3);
	flash_l1_record(&ratios, 20, 40, false);
	EXPECT_WITHIN(flash_l1_factor(&ratios, 40, 10), 1, 2);
	flash_report("an L1 bound is raised once reranks are in vain, and never past the least ratio");
}

int
main(void)
{
	test_selectivity();
	test_closed_ways();
	test_evidence();
	test_sightings();
	test_purchases();
	test_budget();
	test_planner_costs();
	test_l1_bound();
	return flash_finish();
}
