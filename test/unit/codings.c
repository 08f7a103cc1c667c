/* Direction codes and offset codes: when they are chosen, and that graphs on them serve. */
#include <math.h>

#include "core/build/crowding.h"
#include "core/coding/minifloat.h"
#include "core/graph/reach.h"
#include "support/host.h"
#include "support/scan.h"
#include "support/tap.h"

#define ROWS 2000

static FlashTable *
make_table(FlashSpread spread, int rows, int dimensions, const FlashMetric *metric, bool offsets)
{
	return flash_table_choosing(flash_vectors(spread, rows, dimensions), metric, offsets);
}

static void
test_minifloats(void)
{
	int32_t previous = 0;

	EXPECT_EQUAL(flash_minifloat_pack(FLASH_LENGTHS, 0), 0);
	EXPECT_EQUAL(flash_minifloat_pack(FLASH_LENGTHS, -1), 0);
	EXPECT_EQUAL(flash_minifloat_pack(FLASH_LENGTHS, 1), 34 * 1024);
	EXPECT_EQUAL(flash_minifloat_pack(FLASH_LENGTHS, INFINITY), FLASH_LENGTHS.largest);
	for (int step = -2400; step < 2800; step++)
	{
		float value = exp2f((float) step / 100);
		int32_t packed = flash_minifloat_pack(FLASH_LENGTHS, value);

		EXPECT(packed > previous);
		EXPECT_NEAR(flash_minifloat_unpack(FLASH_LENGTHS, packed) / value, 1, 5e-4);
		previous = packed;
	}
	flash_report("lengths keep their order and three digits");
}

static bool
is_crowded(const FlashTable *table)
{
	FlashSketchArray queries = flash_table_slice(table, table->vectors.rows, FLASH_QUERIES);
	FlashCrowding crowding;
	FlashTuner tuner;

	flash_tuner_init(&tuner, table->kernels, &table->space, &table->centre, &queries);
	flash_tuner_observe(&tuner, &table->sketches);
	flash_crowding_init(&crowding, &table->model, table->kernels, &table->space, &queries);
	flash_tuner_observe(&crowding.tuner, &table->sketches);
	EXPECT_EQUAL(flash_may_be_crowded(&crowding, &tuner),
				 flash_is_crowded(&crowding) || table->space.metric->by_product);
	return flash_is_crowded(&crowding);
}

static void
test_choice(FlashSpread spread, int dimensions, const FlashMetric *metric, FlashCoding wanted)
{
	FlashTable *table = make_table(spread, ROWS, dimensions, metric, false);

	EXPECT_EQUAL(is_crowded(table) ? FLASH_CODING_OFFSET : table->model.header->coding, wanted);
	flash_report("%s rows of %d dimensions under %s get coding %d", flash_spread_names[spread],
				 dimensions, flash_metric_name(metric), wanted);
}

static void
test_centroids(void)
{
	const FlashTable *table = flash_table(FLASH_EMBEDDED, ROWS, 200, &flash_l2_metric);
	const FlashDistanceComputer *computer = &table->computer;
	int sums[FLASH_MAX_TABLE_SIZE] = {0};
	uint8_t entries[FLASH_MAX_TABLE_SIZE];
	int members[256];

	for (int count = 1; count <= LENGTH(members); count++)
	{
		members[count - 1] = 7 * count;
		computer->make_table(computer, flash_table_code(table, 7 * count), entries);
		for (size_t i = 0; i < computer->table_size; i++)
			sums[i] += entries[i];
		table->model.methods->make_centroid(computer, table->codes, members, count, entries);
		for (size_t i = 0; i < computer->table_size; i++)
			EXPECT_NEAR(entries[i], (double) sums[i] / count, 1.01);
	}
	flash_report("a centroid is the mean of its members' tables");
}

static FlashQuality
quality_of(FlashIndex *index, int ef_search)
{
	FlashQuality quality =
		flash_scan_quality(index, flash_scan_options(index, ef_search), FLASH_BASE_ROWS);

	EXPECT_EQUAL(quality.sweeps, 0);
	return quality;
}

/* Built in bulk, then with a third of the rows removed and put back. */
static void
test_graph(FlashSpread spread, int dimensions, const FlashMetric *metric, FlashCoding coding,
		   int ef_search, int most_visits)
{
	FlashTable *table = make_table(spread, ROWS, dimensions, metric, coding == FLASH_CODING_OFFSET);
	FlashIndex *index = flash_index_build(table, 32, 40);
	FlashQuality qualities[2];

	EXPECT_EQUAL(table->model.header->coding, coding);
	flash_attach_unreachable(&index->linker);
	EXPECT_EQUAL(flash_index_audit(index).unreachable, 0);
	qualities[0] = quality_of(index, ef_search);

	for (int row = 0; row < ROWS; row += 3)
		index->visible[row] = false;
	flash_index_bury(index);
	flash_index_repair(index);
	for (int row = 0; row < ROWS; row += 3)
		flash_index_insert(index, &index->linker, row);
	EXPECT_WITHIN(flash_index_audit(index).unreachable, 0, ROWS / 1000.0);
	qualities[1] = quality_of(index, ef_search);

	for (int i = 0; i < 2; i++)
	{
		EXPECT_WITHIN(qualities[i].recall, 0.95, 1);
		EXPECT_WITHIN(qualities[i].visits, FLASH_BASE_ROWS, most_visits);
		EXPECT_WITHIN(qualities[i].reranks, FLASH_BASE_ROWS, 40);
	}
	flash_report(
		"%s rows of %d dimensions under %s (recall %.3f in %.0f visits, then %.3f in %.0f)",
		flash_spread_names[spread], dimensions, flash_metric_name(metric), qualities[0].recall,
		qualities[0].visits, qualities[1].recall, qualities[1].visits);
}

/* No value may overflow, under either coding, and every row must stay in the graph. */
static void
test_extremes(void)
{
	static const FlashSpread spreads[] = {FLASH_HUGE,   FLASH_TINY, FLASH_UNEVEN,
										  FLASH_SPARSE, FLASH_ZERO, FLASH_COPIES};

	for (int i = 0; i < 4 * LENGTH(spreads); i++)
	{
		const FlashMetric *metric = i % 4 < 2 ? &flash_l2_metric : &flash_ip_metric;
		FlashIndex *index =
			flash_index_build(make_table(spreads[i / 4], 200, 20, metric, i % 2), 16, 16);

		flash_attach_unreachable(&index->linker);
		EXPECT_EQUAL(flash_index_audit(index).rows, 200);
		EXPECT_EQUAL(flash_scan_quality(index, flash_scan_options(index, 10), 10).recall, 1);
	}
	flash_report("extreme values are coded, linked and found");
}

/* The bound that keeps a small index exact. Its usefulness is the share of rows that it rules out.
 */
static void
test_strict_bound(FlashSpread spread, int dimensions, const FlashMetric *metric, int bits)
{
	FlashTable *table = flash_table_sketch(flash_vectors(spread, 100, dimensions), metric);
	FlashSketchFormat format = {table->space.coordinates, bits};
	FlashSketch *sketch = flash_alloc(flash_sketch_size(format));
	FlashPoint query;
	FlashPoint point;
	FlashProbe probe;

	flash_point_init(&query, &table->space);
	flash_point_init(&point, &table->space);
	if (bits == FLASH_UNCENTRED_BITS)
		flash_point_init(&table->centre, &table->space);
	if (!flash_point_from_vector(&query, &table->space, flash_vector(&table->vectors, 0)))
		return;
	flash_probe_init(&probe, table->kernels, &table->space, format, &table->centre, &query);
	for (int row = 0; row < table->vectors.rows; row++)
	{
		double distance = flash_table_distance(table, flash_vector(&table->vectors, 0), row);
		double bound;

		if (!flash_point_from_vector(&point, &table->space, flash_vector(&table->vectors, row)))
			continue;
		flash_point_add(&point, &table->centre, -1, format.coordinates);
		flash_sketch_encode(format, &point, sketch);
		bound = flash_probe_bound(&probe, sketch).bound;
		EXPECT(bound <= distance);
		if (spread == FLASH_GAUSSIAN && metric == &flash_l2_metric && bits >= 16 &&
			dimensions <= FLASH_MAX_COORDINATES)
			EXPECT(bound >= 0.999 * distance - 1e-3);
	}
}

static void
test_strict_bounds(void)
{
	static const int dimensions[] = {1, 3, 100};

	for (int m = 0; m < FLASH_METRICS; m++)
	{
		for (FlashSpread spread = FLASH_GAUSSIAN; spread <= FLASH_TIMELINE; spread++)
			for (int i = 0; i < LENGTH(dimensions); i++)
				for (int bits = 4; bits <= FLASH_FLOAT_BITS; bits *= 2)
					test_strict_bound(spread, dimensions[i], flash_metrics[m], bits);
		test_strict_bound(FLASH_GAUSSIAN, FLASH_MAX_COORDINATES + 100, flash_metrics[m], 16);
		flash_report("the strict bound under %s holds for every kind of row and sketch",
					 flash_metric_name(flash_metrics[m]));
	}
}

int
main(void)
{
	test_minifloats();
	test_centroids();
	test_choice(FLASH_EMBEDDED, 64, &flash_l2_metric, FLASH_CODING_PLAIN);
	test_choice(FLASH_COPIES, 64, &flash_l2_metric, FLASH_CODING_PLAIN);
	test_choice(FLASH_LOPSIDED, 64, &flash_cosine_metric, FLASH_CODING_PLAIN);
	test_choice(FLASH_LOPSIDED, 64, &flash_ip_metric, FLASH_CODING_DIRECTION);
	test_choice(FLASH_TIGHT, 200, &flash_ip_metric, FLASH_CODING_OFFSET);
	test_choice(FLASH_TIMELINE, 16, &flash_l2_metric, FLASH_CODING_OFFSET);

	test_graph(FLASH_LOPSIDED, 48, &flash_l2_metric, FLASH_CODING_DIRECTION, 60, 250);
	test_graph(FLASH_LOPSIDED, 48, &flash_ip_metric, FLASH_CODING_DIRECTION, 60, 250);
	test_graph(FLASH_TIGHT, 2, &flash_l2_metric, FLASH_CODING_OFFSET, 10, 80);
	test_graph(FLASH_TIGHT, 16, &flash_ip_metric, FLASH_CODING_OFFSET, 20, 120);
	test_graph(FLASH_TIMELINE, 100, &flash_l2_metric, FLASH_CODING_OFFSET, 10, 80);
	test_graph(FLASH_EMBEDDED, 300, &flash_cosine_metric, FLASH_CODING_OFFSET, 10, 80);
	test_extremes();
	test_strict_bounds();
	return flash_finish();
}
