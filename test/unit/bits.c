/* Bit strings: their sketches, codes and outlines all give the distances that counting does. */
#include <math.h>
#include <string.h>

#include "core/build/nearest.h"
#include "core/vector/probe.h"
#include "support/host.h"
#include "support/table.h"
#include "support/tap.h"

#define ROWS 70

static double
hamming(int both, int either)
{
	return either - both;
}

static double
jaccard(int both, int either)
{
	return 1 - (double) both / either;
}

static const FlashMetric hamming_metric = {.from_overlap = hamming};
static const FlashMetric jaccard_metric = {.normalised = true, .from_overlap = jaccard};

static double
counted(const FlashTable *table, int a, int b)
{
	const float *first = flash_vector(&table->vectors, a);
	const float *second = flash_vector(&table->vectors, b);
	int both = 0;
	int either = 0;

	for (int i = 0; i < table->vectors.dimensions; i++)
	{
		both += first[i] + second[i] == 2;
		either += first[i] + second[i] > 0;
	}
	return table->space.metric->from_overlap(both, either);
}

/* From one bit set to all of them, so that every counter reaches its limit. */
static FlashTable *
make_table(const FlashMetric *metric, int bits)
{
	FlashVectors vectors = flash_vectors(FLASH_EQUAL, ROWS, bits);
	uint64_t random = bits;

	for (int row = 0; row < ROWS + FLASH_QUERIES; row++)
		for (int i = 0; i < bits; i++)
			((float *) flash_vector(&vectors, row))[i] =
				(float) (i == row % bits || flash_random_below(&random, ROWS - 3) < row);
	return flash_table_of_bits(vectors, metric);
}

static void
expect_sketches_and_codes(const FlashTable *table, int row)
{
	double scale = table->space.metric->normalised ? FLASH_FAR - 1 : 16;
	uint8_t *from_query = flash_alloc(table->model.table_size);
	uint8_t *from_code = flash_alloc(table->model.table_size);
	FlashPoint point;
	FlashProbe probe;

	flash_point_init(&point, &table->space);
	flash_point_from_vector(&point, &table->space, flash_vector(&table->vectors, row));
	flash_probe_init(&probe, table->kernels, &table->space, table->sketches.format, &table->centre,
					 &point);
	table->model.methods->query_table(&table->model, table->kernels, &point, false, from_query);
	table->computer.make_table(&table->computer, flash_table_code(table, row), from_code);
	EXPECT(memcmp(from_query, from_code, table->model.table_size) == 0);
	for (int other = 0; other < ROWS; other++)
	{
		FlashEstimate estimate =
			flash_probe_estimate(&probe, flash_sketch_at(&table->sketches, other));
		int distance =
			flash_measure_code(&table->computer, from_code, flash_table_code(table, other));
		double truth = counted(table, row, other);

		EXPECT(estimate.distance == truth && estimate.bound == truth);
		EXPECT(fabs(distance - scale * truth) <= 1.01 && (distance == 0) == (truth == 0));
	}
}

/* The low bits of a distance give way to a candidate's number. */
static void
expect_outlines(const FlashTable *table)
{
	const FlashOutline *rows[ROWS];
	FlashNear nearest[ROWS * FLASH_MAX_NEAREST];
	FlashEncoder encoder;
	FlashOutliner outliner;
	FlashCandidates candidates;

	flash_encoder_init(&encoder, &table->model, table->kernels);
	flash_outliner_init(&outliner, &encoder, table->outline_basis, table->space.metric);
	for (int row = 0; row < ROWS; row++)
	{
		FlashSketchArray one = flash_table_slice(table, row, 1);

		rows[row] = flash_alloc(flash_outline_size(outliner.format));
		flash_outline(&outliner, &one, (void *) rows[row]);
	}
	flash_candidates_init(&candidates, outliner.format, table->kernels, ROWS);
	flash_candidates_set(&candidates, rows, ROWS);
	flash_nearest(&candidates, rows, ROWS, FLASH_MAX_NEAREST, 0, nearest);
	for (int i = 0; i < ROWS * FLASH_MAX_NEAREST; i++)
	{
		double truth = counted(table, i / FLASH_MAX_NEAREST, flash_near_candidate(nearest[i]));
		FlashNear bits = nearest[i] - flash_near_candidate(nearest[i]);
		float distance;

		memcpy(&distance, &bits, sizeof(distance));
		EXPECT(fabs(distance - truth) <= truth / 500);
	}
}

static void
test_metric(const FlashMetric *metric, const char *name)
{
	static const int lengths[] = {1, 31, 33, 128, 250, 768, FLASH_MAX_EXACT_BITS};

	for (int i = 0; i < LENGTH(lengths); i++)
	{
		const FlashTable *table = make_table(metric, lengths[i]);

		for (int row = 0; row < ROWS; row += 3)
			expect_sketches_and_codes(table, row);
		expect_outlines(table);
		flash_report("%s distances between strings of %d bits are exact", name, lengths[i]);
	}
}

int
main(void)
{
	test_metric(&hamming_metric, "Hamming");
	test_metric(&jaccard_metric, "Jaccard");
	return flash_finish();
}
