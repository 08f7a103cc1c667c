/*
 * What a scan promises. That each row it returns was reranked, once, is expected of every scan in
 * support/scan.c.
 */
#include <math.h>
#include <string.h>

#include "support/host.h"
#include "support/scan.h"
#include "support/tap.h"

/* A walk gives way to a sweep after a quarter of these, and the longest under L1 reads 570. */
#define ROWS 3000
#define DIMENSIONS 24

/* What came out of a scan that was run to its end. */
typedef struct Outcome
{
	int rows;
	int late;     /* nearer than some row before them */
	int descents; /* nearer than the row just before */
	int undefined;
} Outcome;

static Outcome
drain(FlashScan *scan)
{
	bool met[ROWS] = {false};
	double farthest = -INFINITY;
	double last = -INFINITY;
	Outcome outcome = {0};

	for (int row; (row = flash_scan_next(scan)) >= 0; outcome.rows++)
	{
		double distance =
			scan->query ? flash_table_distance(scan->index->table, scan->query, row) : NAN;

		EXPECT(!met[row] && (outcome.undefined == 0 || isnan(distance)));
		met[row] = true;
		outcome.undefined += isnan(distance) != 0;
		outcome.late += distance < farthest;
		outcome.descents += distance < last;
		farthest = fmax(farthest, distance);
		last = distance;
	}
	EXPECT_EQUAL(flash_scan_next(scan), -1);
	flash_scan_end(scan);
	return outcome;
}

static Outcome
scan_all(FlashIndex *index, const float *query, int ef_search, FlashLateRows late_rows)
{
	FlashScan scan;

	flash_scan_begin(&scan, index, query, flash_scan_options(index, ef_search), late_rows);
	return drain(&scan);
}

static FlashIndex *
build(FlashSpread spread, int rows, int dimensions, const FlashMetric *metric)
{
	return flash_index_build(flash_table(spread, rows, dimensions, metric), 16, 24);
}

static const float *
query_of(const FlashIndex *index, int query)
{
	return flash_query(&index->table->vectors, query);
}

static void
test_metric(FlashIndex *index)
{
	const char *name = flash_metric_name(index->table->space.metric);
	FlashQuality quality = flash_scan_quality(index, flash_scan_options(index, 40), 10);

	EXPECT_WITHIN(quality.recall, 0.95, 1);
	EXPECT_WITHIN(quality.reranks, 10, 100);
	EXPECT_EQUAL(quality.sweeps, 0);
	flash_report("%s: recall %.3f with %.0f reranks", name, quality.recall, quality.reranks);

	for (int q = 0; q < 5; q++)
	{
		Outcome outcome = scan_all(index, query_of(index, q), 40, FLASH_LATE_LAST);

		EXPECT_EQUAL(outcome.rows, ROWS);
		EXPECT_WITHIN(outcome.descents, 0, 1);
		EXPECT_WITHIN(outcome.late, 0, ROWS / 100.0);
	}
	flash_report("%s: every row comes out once, ascending but for a few at the end", name);
}

static void
test_rules(void)
{
	FlashIndex *index = build(FLASH_EMBEDDED, ROWS, 256, &flash_l2_metric);
	FlashSearchOptions options = flash_scan_options(index, 30);

	options.abandon = true;
	EXPECT_WITHIN(flash_scan_quality(index, options, 10).recall, 0.95, 1);
	flash_report("ADSampling keeps the recall");
	options = flash_scan_options(index, 30);
	options.stop_rule = FLASH_STOP_RELAXED;
	EXPECT_WITHIN(flash_scan_quality(index, options, 10).recall, 0.95, 1);
	flash_report("the relaxed stop rule keeps the recall");
}

/* The entry is queued without a distance, which must not pass for that of a row among the best. */
static void
test_query_at_entry(FlashIndex *index)
{
	FlashNodeId entry = index->store->methods->entry(index->store, 0);
	int row = flash_row_number(flash_index_node(index, entry)->row);
	FlashScan scan;

	flash_scan_begin(&scan, index, flash_vector(&index->table->vectors, row),
					 flash_scan_options(index, 20), FLASH_LATE_LAST);
	EXPECT_EQUAL(flash_scan_next(&scan), row);
	EXPECT_WITHIN(scan.search.hops, 20, 200);
	flash_scan_end(&scan);
	flash_report("a query at the entry node takes a walk of the usual length");
}

/* A poor graph and the narrowest search make rows late. */
static void
test_late_rows(const FlashTable *table)
{
	FlashIndex *index = flash_index_build(table, 4, 4);
	int most_descents = 0;

	for (int q = 0; q < 5; q++)
	{
		Outcome last = scan_all(index, query_of(index, q), 1, FLASH_LATE_LAST);
		Outcome at_once = scan_all(index, query_of(index, q), 1, FLASH_LATE_INLINE);
		Outcome skipped = scan_all(index, query_of(index, q), 1, FLASH_LATE_SKIP);

		EXPECT(last.rows == ROWS && last.descents == (last.late > 0));
		EXPECT(at_once.rows == ROWS);
		EXPECT(skipped.rows == ROWS - last.late && skipped.late == 0);
		most_descents = FLASH_MAX(most_descents, at_once.descents);
	}
	EXPECT(most_descents > 1);
	flash_report("late rows come last and in order, or inline, or not at all");
}

static void
test_invisible_rows(FlashIndex *index)
{
	const float *query = query_of(index, 0);
	FlashSearchOptions options = flash_scan_options(index, 30);
	double distances[ROWS];
	double radius;

	EXPECT_WITHIN(flash_scan_quality(index, options, 200).recall, 0.97, 1);
	flash_report("a large limit keeps the recall");

	for (int row = 0; row < ROWS; row++)
		distances[row] = flash_table_distance(index->table, query, row);
	radius = flash_nth_value(distances, ROWS, 400);
	for (int row = 0; row < ROWS; row++)
		index->visible[row] = flash_table_distance(index->table, query, row) >= radius;
	EXPECT_WITHIN(flash_scan_quality(index, options, 10).recall, 0.95, 1);
	EXPECT_EQUAL(scan_all(index, query, 30, FLASH_LATE_LAST).rows, ROWS - 400);
	flash_report("the 400 nearest rows are invisible");

	for (int row = 0; row < ROWS; row++)
		index->visible[row] = row % 100 == 0;
	EXPECT_WITHIN(flash_scan_quality(index, options, 10).recall, 0.95, 1);
	flash_report("one row in a hundred is visible");

	memset(index->visible, false, ROWS);
	flash_polls = 0;
	EXPECT_EQUAL(scan_all(index, query, 30, FLASH_LATE_LAST).rows, 0);
	EXPECT(flash_polls >= ROWS);
	flash_report("with no row visible the scan ends, and can be cancelled");
	memset(index->visible, true, ROWS);
}

/* Sketches of four bits leave many rows in doubt, which are fetched after the batch is full. */
static void
test_loose_bounds(void)
{
	FlashIndex *index = build(FLASH_GAUSSIAN, ROWS, 224, &flash_l2_metric);
	FlashScan scan;

	for (int row = 0; row < ROWS; row++)
		index->visible[row] = row % 2 == 0;
	flash_scan_begin(&scan, index, query_of(index, 0), flash_scan_options(index, 10),
					 FLASH_LATE_LAST);
	flash_scan_next(&scan);
	EXPECT_WITHIN(scan.stream.horizon, FLASH_BASE_ROWS + 1,
				  FLASH_BASE_ROWS + scan.stream.set_aside - 1);
	flash_scan_end(&scan);
	flash_report("rows that are fetched only for their bounds call for no longer search");
}

static void
test_exact(const FlashTable *table)
{
	static const int counts[] = {0, 1, 9, 10, 11, FLASH_EXACT_ROWS - 1};

	for (int i = 0; i < LENGTH(counts); i++)
	{
		FlashIndex *index = flash_index_create(table, 4, 4);

		for (int row = 0; row < counts[i]; row++)
			flash_index_insert(index, &index->linker, row);
		for (int q = 0; q < 3; q++)
		{
			Outcome outcome = scan_all(index, query_of(index, q), 1, FLASH_LATE_LAST);

			EXPECT(outcome.rows == counts[i] && outcome.late == 0);
		}
	}
	flash_report("a small index is exact, however poor its graph");
}

static void
test_no_graph(const FlashTable *table)
{
	FlashIndex *index = flash_index_create(table, 16, 16);
	Outcome outcome;

	flash_index_place(index, ROWS);
	EXPECT_EQUAL(scan_all(index, query_of(index, 0), 30, FLASH_LATE_LAST).rows, ROWS);
	flash_report("the sweep finds nodes that no edge leads to");

	index = flash_index_create(flash_table_untrained(table->vectors, table->space.metric), 0, 16);
	for (int row = 0; row < ROWS; row++)
		flash_index_store(index, row);
	outcome = scan_all(index, query_of(index, 0), 30, FLASH_LATE_LAST);
	EXPECT(outcome.rows == ROWS && outcome.late == 0);
	flash_report("a scan with no model is exact");
}

static void
test_awkward_rows(FlashSpread spread, int dimensions, const FlashMetric *metric)
{
	/* A known limit: codes lose the length of outliers, which by inner product are the winners. */
	bool beyond_codes = spread == FLASH_UNEVEN && metric == &flash_ip_metric;
	FlashIndex *index = build(spread, 1200, dimensions, metric);
	FlashQuality quality = flash_scan_quality(index, flash_scan_options(index, 40), 10);
	Outcome outcome = scan_all(index, query_of(index, 0), 40, FLASH_LATE_LAST);

	EXPECT_WITHIN(quality.recall, beyond_codes ? 0.88 : 0.95, 1);
	EXPECT(outcome.rows == 1200 && outcome.descents <= 1);
	flash_report("%s rows of %d dimensions under %s (recall %.3f, %.2f swept)",
				 flash_spread_names[spread], dimensions, flash_metric_name(metric), quality.recall,
				 quality.sweeps);
}

static void
test_undefined_distances(void)
{
	static const float zero[DIMENSIONS];
	FlashVectors vectors = flash_vectors(FLASH_EMBEDDED, 1200, DIMENSIONS);
	FlashTable *table;
	FlashIndex *index;

	for (int row = 0; row < 1200; row += 12)
		memcpy(flash_vector(&vectors, row), zero, sizeof(zero));
	table = flash_table_sketch(vectors, &flash_cosine_metric);
	flash_table_train(table, 0, 0);
	index = flash_index_build(table, 16, 16);
	for (FlashLateRows late_rows = FLASH_LATE_LAST; late_rows <= FLASH_LATE_SKIP; late_rows++)
		EXPECT_EQUAL(scan_all(index, query_of(index, 0), 30, late_rows).undefined, 100);
	flash_report("NaN distances come last");
	EXPECT_EQUAL(scan_all(index, zero, 30, FLASH_LATE_LAST).undefined, 1200);
	flash_report("a query at no distance from any row returns them all");
	EXPECT_EQUAL(scan_all(index, NULL, 30, FLASH_LATE_LAST).rows, 1200);
	flash_report("a scan in no order returns them all");
}

static void
test_renewal(FlashIndex *index)
{
	FlashIndex *successor = flash_index_build(index->table, 8, 16);
	FlashSearchOptions options = flash_scan_options(index, 30);

	for (int ordered = 0; ordered < 2; ordered++)
		for (long reads = 0; reads < ROWS; reads = 2 * reads + 1)
		{
			FlashScan scan;
			Outcome outcome;

			index->guard.reads_left = reads;
			flash_scan_begin(&scan, index, ordered ? query_of(index, 0) : NULL, options,
							 FLASH_LATE_LAST);
			scan.successor = successor;
			outcome = drain(&scan);
			EXPECT(scan.index == successor && outcome.rows == ROWS && outcome.descents <= 1);
		}
	index->guard.reads_left = -1;
	flash_report("a scan whose graph is superseded goes on in the next, and repeats no row");
}

/* A standby sees slots freed and reused while edges to them remain. */
static void
test_stale_edges(FlashIndex *index)
{
	int cleared = 0;

	for (FlashNodeId id = 0; id < index->slots; id += 3)
	{
		FlashNode *node = flash_write(index->store, id);

		cleared += flash_node_holds_row(node);
		if (flash_node_holds_row(node))
			index->visible[flash_row_number(node->row)] = false;
		memset(node, 0, index->store->layout.size);
		flash_commit(index->store);
	}
	EXPECT_EQUAL(scan_all(index, query_of(index, 0), 30, FLASH_LATE_LAST).rows, ROWS - cleared);
	for (int row = ROWS - 1; row >= 0; row--)
		if (!index->visible[row])
			flash_index_insert(index, &index->linker, row);
	for (int q = 0; q < 5; q++)
		EXPECT_EQUAL(scan_all(index, query_of(index, q), 30, FLASH_LATE_LAST).rows, ROWS);
	flash_report("edges to freed and reused slots lose no row and repeat none");
}

int
main(void)
{
	FlashIndex *index = build(FLASH_EMBEDDED, ROWS, DIMENSIONS, &flash_l2_metric);

	test_metric(index);
	for (int m = 1; m < FLASH_METRICS; m++)
		test_metric(build(FLASH_EMBEDDED, ROWS, DIMENSIONS, flash_metrics[m]));
	test_rules();
	test_query_at_entry(index);
	test_late_rows(index->table);
	test_invisible_rows(index);
	test_loose_bounds();
	test_exact(index->table);
	test_no_graph(index->table);
	test_awkward_rows(FLASH_TIGHT, DIMENSIONS, &flash_l2_metric);
	test_awkward_rows(FLASH_TIGHT, 200, &flash_cosine_metric);
	test_awkward_rows(FLASH_EQUAL, 3, &flash_l2_metric);
	test_awkward_rows(FLASH_GAUSSIAN, 1, &flash_l2_metric);
	test_awkward_rows(FLASH_SPARSE, DIMENSIONS, &flash_l1_metric);
	test_awkward_rows(FLASH_UNEVEN, DIMENSIONS, &flash_l2_metric);
	test_awkward_rows(FLASH_UNEVEN, DIMENSIONS, &flash_ip_metric);
	test_awkward_rows(FLASH_HUGE, DIMENSIONS, &flash_ip_metric);
	test_undefined_distances();
	test_renewal(index);
	test_stale_edges(index);
	return flash_finish();
}
