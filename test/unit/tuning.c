/* Finding the search width that reaches a recall. */
#include <math.h>

#include "core/build/calibration.h"
#include "core/build/tuning.h"
#include "support/scan.h"
#include "support/tap.h"

#define ROWS 2000

/* The best recall below 1 that the queries can show. */
#define LAST_MISS (1 - 1.0 / FLASH_BASE_ROWS / FLASH_MAX_TUNING_QUERIES)

static void
test_truth(void)
{
	FlashTruth truth;

	flash_truth_init(&truth);
	for (int i = 0; i < 101; i++)
	{
		flash_truth_add(&truth, i * 37 % 101 - 5);
		flash_truth_add(&truth, NAN);
	}
	for (int i = 0; i < FLASH_BASE_ROWS; i++)
		EXPECT_EQUAL(truth.distances[i], i - 5);
	flash_report("the truth keeps the least distances");
}

/* The first queries miss all their rows, so that a wider search only adds to each one's hits. */
static void
report_recall(FlashCalibration *calibration, double recall)
{
	uint8_t hits[FLASH_MAX_TUNING_QUERIES];
	int misses = (int) lround((1 - recall) * FLASH_BASE_ROWS * LENGTH(hits));

	for (int q = 0; q < LENGTH(hits); q++)
		hits[q] = FLASH_BASE_ROWS - FLASH_CLAMP(misses - q * FLASH_BASE_ROWS, 0, FLASH_BASE_ROWS);
	flash_calibration_report(calibration, hits);
}

/* Calibrate where the share of misses is `misses` / width, and never below `floor`. */
static FlashCalibration
calibrate_on_curve(double misses, double floor, double target)
{
	FlashCalibration calibration = flash_calibration_begin(FLASH_MAX_TUNING_QUERIES, target);

	for (int round = 0; round < 20 && !calibration.done; round++)
		report_recall(&calibration, 1 - FLASH_CLAMP(misses / calibration.ef_search, floor, 1));
	EXPECT(calibration.done);
	return calibration;
}

static void
test_calibration(void)
{
	for (int misses = 1; misses < 200; misses += 7)
	{
		double least = misses / (1 - 0.97);

		EXPECT_WITHIN(calibrate_on_curve(misses, 0, 0.97).ef_search, least, 1.2 * least);
	}
	flash_report("calibration ends just above the least width that will do");

	EXPECT_EQUAL(calibrate_on_curve(0, 0, 1).ef_search, flash_calibration_begin(1, 1).ef_search);
	EXPECT_EQUAL(calibrate_on_curve(1, 0.1, 0.97).ef_search, FLASH_MAX_EF_SEARCH);
	EXPECT_NEAR(calibrate_on_curve(1, 0.1, 0.97).recall, 0.9, 1e-9);
	EXPECT_EQUAL(calibrate_on_curve(10, 0, 1).ef_search, FLASH_MAX_EF_SEARCH);
	flash_report("calibration ends when the target is met at once, or never");
}

static void
test_calibration_on_step(void)
{
	for (int step = 9; step < 300; step += 5)
	{
		FlashCalibration calibration = flash_calibration_begin(FLASH_MAX_TUNING_QUERIES, 0.97);

		while (!calibration.done)
			report_recall(&calibration, calibration.ef_search < step ? 0.7 : LAST_MISS);
		EXPECT_WITHIN(calibration.ef_search, step, 2 * step);
		EXPECT_NEAR(calibration.recall, LAST_MISS, 1e-9);
	}
	flash_report("calibration ends above a step in recall");
}

static void
observe_table(FlashTuner *tuner, const FlashTable *table)
{
	FlashSketchArray queries = flash_table_slice(table, ROWS, FLASH_QUERIES);

	flash_tuner_init(tuner, table->kernels, &table->space, &table->centre, &queries);
	for (int first = 0; first < ROWS; first += FLASH_MULTIPLY_BATCH - 1)
	{
		FlashSketchArray rows =
			flash_table_slice(table, first, FLASH_MIN(ROWS - first, FLASH_MULTIPLY_BATCH - 1));

		flash_tuner_observe(tuner, &rows);
	}
}

/* The tuner estimates only the rows that a rough product picks; here every row is estimated. */
static void
expect_whole_truth(const FlashTuner *tuner, const FlashTable *table)
{
	double kept = 0;

	for (int q = 0; q < FLASH_QUERIES; q++)
	{
		FlashTruth truth;

		flash_truth_init(&truth);
		for (int row = 0; row < ROWS; row++)
			flash_truth_add(&truth, flash_probe_estimate(&tuner->probes[q],
														 flash_sketch_at(&table->sketches, row))
										.distance);
		for (int i = 0; i < FLASH_BASE_ROWS; i++)
			kept += tuner->truths[q].distances[i] <= truth.distances[FLASH_BASE_ROWS - 1];
	}
	EXPECT_WITHIN(kept / FLASH_QUERIES / FLASH_BASE_ROWS, 0.995, 1);
}

static void
test_calibrated_search(FlashSpread spread, int dimensions, const FlashMetric *metric, double target)
{
	FlashTable *table = flash_table(spread, ROWS, dimensions, metric);
	FlashIndex *index = flash_index_build(table, 12, 16);
	FlashCalibration calibration = flash_calibration_begin(FLASH_QUERIES, target);
	FlashTuner tuner;
	double recall;

	observe_table(&tuner, table);
	expect_whole_truth(&tuner, table);
	while (!calibration.done)
	{
		FlashSearchOptions options = flash_scan_options(index, calibration.ef_search);
		uint8_t hits[FLASH_QUERIES];

		for (int q = 0; q < FLASH_QUERIES; q++)
			if (flash_query_is_open(&calibration, q))
				hits[q] = flash_tuner_hits(&tuner, index->store, &table->model, q, options);
		flash_calibration_report(&calibration, hits);
	}
	recall = flash_scan_quality(index, flash_scan_options(index, calibration.ef_search), 10).recall;
	EXPECT_WITHIN(recall, target - 0.02, 1);
	EXPECT_WITHIN(calibration.ef_search, 1, 500);
	flash_report("%s rows under %s, tuned for %.2f (width %d, recall %.3f)",
				 flash_spread_names[spread], flash_metric_name(metric), target,
				 calibration.ef_search, recall);
}

int
main(void)
{
	test_truth();
	test_calibration();
	test_calibration_on_step();
	for (int m = 0; m < FLASH_METRICS; m++)
		test_calibrated_search(FLASH_EMBEDDED, 24, flash_metrics[m], 0.97);
	test_calibrated_search(FLASH_EMBEDDED, 200, &flash_cosine_metric, 0.97);
	test_calibrated_search(FLASH_GAUSSIAN, 24, &flash_l2_metric, 0.9);
	return flash_finish();
}
