/* Distances estimated from sketches: how near they come, and how often their bounds are wrong. */
#include <math.h>

#include "core/vector/probe.h"
#include "support/host.h"
#include "support/table.h"
#include "support/tap.h"

/* The bound is meant to fail for one row in two hundred; the rest is room for a small sample. */
#define MAX_WRONG_BOUNDS 0.02

typedef struct Tally
{
	double pairs;
	double wrong_bounds;
	double error;  /* summed, as a share of each pair's scale */
	double margin; /* likewise, from the estimate down to the bound */
} Tally;

/* What errors are measured against: the lengths that the sketch and the probe stand for. */
static double
pair_scale(const FlashTable *table, const FlashProbe *probe, const FlashSketch *sketch)
{
	double reach = probe->query->norm + sketch->norm;

	if (probe->metric == &flash_ip_metric)
		return probe->query->norm * (sketch->norm + table->centre.norm);
	return probe->metric == &flash_cosine_metric ? reach * reach / 2 : reach;
}

static void
tally_query(const FlashTable *table, const float *query, FlashPoint *point, Tally *tally)
{
	const FlashMetric *metric =
		table->space.metric == &flash_l1_metric ? &flash_l2_metric : table->space.metric;
	FlashProbe probe;

	EXPECT(flash_point_from_vector(point, &table->space, query));
	flash_probe_init(&probe, table->kernels, &table->space, table->sketches.format, &table->centre,
					 point);
	for (int row = 0; row < table->vectors.rows; row++)
	{
		const FlashSketch *sketch = flash_sketch_at(&table->sketches, row);
		FlashEstimate estimate = flash_probe_estimate(&probe, sketch);
		double truth = flash_true_distance(metric, query, flash_vector(&table->vectors, row),
										   table->vectors.dimensions);
		double scale = pair_scale(table, &probe, sketch);

		EXPECT(isfinite(estimate.distance) && estimate.bound <= estimate.distance);
		tally->pairs++;
		tally->wrong_bounds += truth < estimate.bound;
		tally->error += scale > 0 ? fabs(estimate.distance - truth) / scale : 0;
		tally->margin += scale > 0 ? (estimate.distance - estimate.bound) / scale : 0;
	}
	flash_free(probe.levels);
}

static Tally
tally_table(const FlashTable *table, int queries)
{
	Tally tally = {0};
	FlashPoint point;

	flash_point_init(&point, &table->space);
	for (int q = 0; q < queries; q++)
		tally_query(table, flash_query(&table->vectors, q), &point, &tally);
	return (Tally){1, tally.wrong_bounds / tally.pairs, tally.error / tally.pairs,
				   tally.margin / tally.pairs};
}

static void
test_spread(FlashSpread spread, int dimensions)
{
	bool is_long = dimensions > 1000;
	FlashVectors vectors = flash_vectors(spread, is_long ? 20 : 100, dimensions);
	double worst = 0;

	for (int m = 0; m < FLASH_METRICS; m++)
	{
		const FlashMetric *metric = flash_metrics[m];
		Tally tally;

		if ((spread == FLASH_ZERO && metric->normalised) || (is_long && metric->bound_only))
			continue;
		tally = tally_table(flash_table_sketch(vectors, metric), is_long ? 15 : FLASH_QUERIES);
		worst = FLASH_MAX(worst, tally.wrong_bounds);
		EXPECT_WITHIN(tally.wrong_bounds, 0, MAX_WRONG_BOUNDS);

		/* A sketch's norm is a float, so beyond that range it promises only a right bound. */
		if (spread == FLASH_HUGE || spread == FLASH_TINY || dimensions == 1)
			continue;
		EXPECT_WITHIN(tally.error, 0, 0.02);
		if (spread != FLASH_OFFSET || metric != &flash_cosine_metric)
			EXPECT_WITHIN(tally.margin, 0, 0.06);
	}
	flash_report("%s vectors of %d dimensions (at most %.4f of bounds wrong)",
				 flash_spread_names[spread], dimensions, worst);
}

/* The rows that matter are the near ones, where an error of fixed size would swamp the distance. */
static void
test_near_rows(int dimensions, const FlashMetric *metric)
{
	FlashTable *table = flash_table_sketch(flash_vectors(FLASH_TIGHT, 160, dimensions), metric);
	FlashPoint point;
	Tally tally = {0};

	flash_point_init(&point, &table->space);
	for (int row = 0; row < 100; row++)
	{
		const float *query = flash_vector(&table->vectors, row);
		FlashProbe probe;

		flash_point_from_vector(&point, &table->space, query);
		flash_probe_init(&probe, table->kernels, &table->space, table->sketches.format,
						 &table->centre, &point);
		for (int other = 0; other < table->vectors.rows; other++)
		{
			double truth = flash_table_distance(table, query, other);

			if (truth > 0.1)
				continue;
			tally.pairs++;
			tally.wrong_bounds +=
				truth <
				flash_probe_estimate(&probe, flash_sketch_at(&table->sketches, other)).bound;
		}
	}
	EXPECT_WITHIN(tally.wrong_bounds / tally.pairs, 0, MAX_WRONG_BOUNDS);
	flash_report("%s bounds of copies and near copies, %d dimensions", flash_metric_name(metric),
				 dimensions);
}

static void
test_zero_has_no_direction(void)
{
	static const float vectors[2][3] = {{0, -0.0F, 0}, {0, 0x1p-149F, 0}};
	FlashSpace space;
	FlashPoint point;

	flash_space_init(&space, &flash_cosine_metric, 3);
	flash_point_init(&point, &space);
	EXPECT(!flash_point_from_vector(&point, &space, vectors[0]));
	EXPECT(flash_point_from_vector(&point, &space, vectors[1]));
	EXPECT_NEAR(point.norm, 1, 1e-6);
	flash_report("under cosine only the zero vector has no point");
}

static void
test_centre_ignores_outliers(void)
{
	FlashVectors vectors = flash_vectors(FLASH_GAUSSIAN, 100, 64);

	for (int row = 0; row < 100; row += 10)
		flash_vector(&vectors, row)[0] = 1e30F;
	EXPECT_WITHIN(flash_table_sketch(vectors, &flash_l2_metric)->centre.norm, 0, 3);
	flash_report("outliers do not move the centre");
}

static void
test_abandoning(const FlashMetric *metric)
{
	FlashTable *table = flash_table_sketch(flash_vectors(FLASH_EMBEDDED, 200, 512), metric);
	double abandoned[2] = {0};
	double tries = 200 * 10;
	FlashPoint point;

	flash_point_init(&point, &table->space);
	for (int q = 0; q < 10; q++)
	{
		const float *query = flash_query(&table->vectors, q);
		FlashEstimate estimate;
		FlashProbe probe;

		flash_point_from_vector(&point, &table->space, query);
		flash_probe_init(&probe, table->kernels, &table->space, table->sketches.format,
						 &table->centre, &point);
		for (int row = 0; row < 200; row++)
			for (int far = 0; far < 2; far++)
				abandoned[far] += flash_probe_abandon(
					&probe, flash_sketch_at(&table->sketches, row),
					flash_table_distance(table, query, row) / (1 + far), &estimate);
	}
	EXPECT_WITHIN(abandoned[false] / tries, 0, MAX_WRONG_BOUNDS);
	EXPECT_WITHIN(abandoned[true] / tries, 0.95, 1);
	flash_report("ADSampling abandons far rows and keeps those at the threshold, under %s",
				 flash_metric_name(metric));
}

int
main(void)
{
	static const int dimensions[] = {1, 2, 3, 6, 12, 100, 300, 16000};

	for (FlashSpread spread = FLASH_GAUSSIAN; spread <= FLASH_ZERO; spread++)
		for (int i = 0; i < LENGTH(dimensions); i++)
			test_spread(spread, dimensions[i]);
	for (int size = 40; size <= 400; size *= 10)
	{
		test_near_rows(size, &flash_l2_metric);
		test_near_rows(size, &flash_cosine_metric);
	}
	test_zero_has_no_direction();
	test_centre_ignores_outliers();
	test_abandoning(&flash_l2_metric);
	test_abandoning(&flash_cosine_metric);
	return flash_finish();
}
