/* The parts of a build by partitions: outlines, nearest candidates, pools and carving. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/build/pool.h"
#include "support/host.h"
#include "support/table.h"
#include "support/tap.h"

#define ROWS 2500
#define DIMENSIONS 40
#define CAPACITY 16

typedef struct Outlines
{
	FlashCarver carver;
	const FlashTable *table;
	FlashOutlineFormat format;
	const FlashOutline *rows[ROWS];
	FlashPools pools;
	long offers;
} Outlines;

static Outlines *
outline_table(FlashVectors vectors, bool offsets)
{
	Outlines *outlines = flash_alloc_zero(sizeof(Outlines));
	const FlashTable *table = flash_table_choosing(vectors, &flash_l2_metric, offsets);
	uint8_t *codes = flash_alloc((size_t) FLASH_MULTIPLY_BATCH * table->model.own_code_bytes);
	FlashEncoder encoder;
	FlashOutliner outliner;
	size_t size;
	uint8_t *memory;

	flash_encoder_init(&encoder, &table->model, table->kernels);
	flash_outliner_init(&outliner, &encoder, table->outline_basis, table->space.metric);
	size = flash_outline_size(outliner.format);
	memory = flash_alloc(size * ROWS);
	for (int row = 0; row < ROWS; row += FLASH_MULTIPLY_BATCH)
	{
		FlashSketchArray batch = flash_sketch_slice(&table->sketches, row, FLASH_MULTIPLY_BATCH);

		flash_encode(&encoder, &batch, codes);
		flash_outline(&outliner, &batch, memory + size * row);
	}
	for (int row = 0; row < ROWS; row++)
	{
		((FlashOutline *) (memory + size * row))->slot = row;
		outlines->rows[row] = (FlashOutline *) (memory + size * row);
	}
	outlines->table = table;
	outlines->format = outliner.format;
	EXPECT_EQUAL(outliner.format.kind == FLASH_OUTLINE_FLOATS, offsets);
	return outlines;
}

/* The widest outlines, and some as far apart as they can be, so that their products wrap. */
static FlashVectors
opposite_rows(void)
{
	FlashVectors vectors = flash_vectors(FLASH_GAUSSIAN, ROWS, 2 * FLASH_MAX_OUTLINE_WIDTH);

	for (int row = 1; row < ROWS; row += 2)
		for (int i = 0; i < vectors.dimensions; i++)
		{
			flash_vector(&vectors, row - 1)[i] *= 0.7F + 0.05F * (float) (row % 20);
			flash_vector(&vectors, row)[i] = -flash_vector(&vectors, row - 1)[i];
		}
	return vectors;
}

/* The variance of the elements falls gently, as that of an embedding's components does. */
static FlashVectors
fading_rows(int dimensions)
{
	FlashVectors vectors = flash_vectors(FLASH_GAUSSIAN, ROWS, dimensions);

	for (int row = 0; row < ROWS; row++)
		for (int i = 0; i < dimensions; i++)
			flash_vector(&vectors, row)[i] /= sqrtf((float) (i + 20));
	return vectors;
}

static double
squared_distance(const Outlines *outlines, int a, int b)
{
	const uint8_t *first = outlines->rows[a]->values;
	const uint8_t *second = outlines->rows[b]->values;
	double sum = 0;

	for (int i = 0; i < outlines->format.width; i++)
		sum += pow(outlines->format.kind == FLASH_OUTLINE_FLOATS
					   ? (double) ((const float *) first)[i] - ((const float *) second)[i]
					   : first[i] - second[i],
				   2);
	return sum;
}

/* The low bits of a distance give way to a candidate's number, so near ties go either way. */
static void
expect_nearest(const Outlines *outlines, int row, int candidates, const FlashNear *nearest, int k)
{
	int others = candidates - (row < candidates);

	for (int rank = 0; rank < k; rank++)
	{
		int found = flash_near_candidate(nearest[rank]);
		int nearer = 0;

		if (!EXPECT_EQUAL(nearest[rank] == FLASH_NOT_NEAR, rank >= others) || rank >= others)
			continue;
		for (int other = 0; other < candidates; other++)
			nearer += other != row && squared_distance(outlines, row, other) <
										  0.99 * squared_distance(outlines, row, found);
		EXPECT(found < candidates && found != row && nearer <= rank &&
			   (rank == 0 || nearest[rank - 1] < nearest[rank]));
	}
}

static void
test_nearest(const Outlines *outlines)
{
	static const int counts[] = {1, 3, 64, 65, 97, 200};
	const int k = 4;
	FlashNear nearest[200 * 8];
	FlashCandidates candidates;

	for (int level = FLASH_SIMD_SCALAR; level <= FLASH_SIMD_NEON; level++)
		for (int i = 0; i < LENGTH(counts) && flash_kernels(level) != NULL; i++)
		{
			flash_candidates_init(&candidates, outlines->format, flash_kernels(level), counts[i]);
			flash_candidates_set(&candidates, outlines->rows, counts[i]);
			flash_nearest(&candidates, outlines->rows + 200, counts[i], k, 0, nearest);
			for (int row = 0; row < counts[i]; row += 8)
				expect_nearest(outlines, 200 + row, counts[i], nearest + row * k, k);
			flash_nearest(&candidates, outlines->rows, counts[i], k, k, nearest);
			for (int row = 0; row < counts[i]; row += 2)
			{
				expect_nearest(outlines, row, counts[i], nearest + 2 * row * k, k);
				expect_nearest(outlines, row, row, nearest + (2 * row + 1) * k, k);
			}
		}
	flash_report("each row gets its nearest candidates, as %s",
				 outlines->format.kind == FLASH_OUTLINE_FLOATS ? "floats" : "levels");
}

static int
pool_of_offers(FlashOffer *offers, int count, uint64_t *random, FlashNodeId *targets)
{
	FlashPools pools;

	for (int i = count - 1; i > 0; i--)
	{
		int other = flash_random_below(random, i + 1);
		FlashOffer held = offers[i];

		offers[i] = offers[other];
		offers[other] = held;
	}
	flash_pools_init(&pools, CAPACITY, 1);
	flash_pools_reset(&pools, 7, 1);
	flash_pools_add(&pools, offers, count);
	flash_pool_prune(&pools, 7);
	return flash_pool_targets(&pools, 7, targets);
}

/* Target i lies at distance i, in one of so many directions by turns. */
static void
test_pools(void)
{
	FlashNodeId targets[FLASH_MAX_POOL_TARGETS];
	FlashOffer offers[300];
	uint64_t random = 1;

	for (int directions = 1; directions < 150; directions += 7)
	{
		int count;

		for (int i = 0; i < LENGTH(offers); i++)
			offers[i] = (FlashOffer){7, i / 2, i / 2, i / 2 % directions};
		count = pool_of_offers(offers, LENGTH(offers), &random, targets);
		EXPECT_EQUAL(count, FLASH_MIN(directions, 2 * CAPACITY));
		for (int i = 0; i < (directions > count ? count / 2 : count); i++)
			EXPECT_EQUAL(targets[i], i);
		EXPECT_WITHIN(targets[count - 1] + 1, (count + directions) / 2.0, LENGTH(offers));
	}
	flash_report("a pool keeps the nearest of each direction, and when full some far ones too");
}

static void
take_offers(FlashCarver *carver, const FlashOffer *offers, int count)
{
	Outlines *outlines = (Outlines *) carver;

	for (int i = 0; i < count; i++)
		EXPECT(offers[i].owner != offers[i].target && offers[i].target < ROWS);
	flash_pools_add(&outlines->pools, offers, count);
	outlines->offers += count;
}

static bool
has_nearest_row(const Outlines *outlines, int row)
{
	const float *vector = flash_vector(&outlines->table->vectors, row);
	FlashNodeId targets[FLASH_MAX_POOL_TARGETS];
	int count = flash_pool_targets(&outlines->pools, row, targets);
	double least = INFINITY;

	for (int i = 0; i < count; i++)
		least = fmin(least, flash_table_distance(outlines->table, vector, (int) targets[i]));
	for (int other = 0; other < ROWS; other++)
		if (other != row && flash_table_distance(outlines->table, vector, other) < least)
			return false;
	return true;
}

static void
test_carving(FlashSpread spread, bool offsets, double least_share)
{
	Outlines *outlines = outline_table(flash_vectors(spread, ROWS, DIMENSIONS), offsets);
	FlashCarving carving = flash_carving(CAPACITY, 64);
	const int stride = 25;
	int found = 0;

	flash_pools_init(&outlines->pools, CAPACITY, ROWS);
	flash_pools_reset(&outlines->pools, 0, ROWS);
	flash_carver_init(&outlines->carver, carving, outlines->format, outlines->table->kernels);
	outlines->carver.offer = take_offers;
	flash_carve(&outlines->carver, outlines->rows, ROWS, 1);
	for (int row = 0; row < ROWS; row += stride)
	{
		flash_pool_prune(&outlines->pools, row);
		found += has_nearest_row(outlines, row);
	}
	EXPECT_WITHIN((double) found * stride / ROWS, least_share, 1);
	EXPECT_WITHIN((double) outlines->offers / ROWS, 1, 3 * carving.offers);
	flash_report("carving offers %s rows their nearest, in bounded work",
				 flash_spread_names[spread]);
}

/* The table's outlines must keep its distances, whether or not they come from its codes' products.
 */
static void
test_outlines(int dimensions, bool shared)
{
	Outlines *outlines = outline_table(fading_rows(dimensions), false);
	const FlashTable *table = outlines->table;
	int agreeing = 0;

	EXPECT_EQUAL(table->outline_basis->is_shared, shared);
	for (int row = 0; row + 2 < ROWS; row++)
	{
		const float *vector = flash_vector(&table->vectors, row);

		agreeing +=
			(squared_distance(outlines, row, row + 1) < squared_distance(outlines, row, row + 2)) ==
			(flash_table_distance(table, vector, row + 1) <
			 flash_table_distance(table, vector, row + 2));
	}
	EXPECT_WITHIN(agreeing, 0.8 * ROWS, ROWS);
	flash_report("outlines of %d dimensions keep %d of %d comparisons", dimensions, agreeing,
				 ROWS - 2);
}

int
main(void)
{
	test_outlines(DIMENSIONS, false);
	test_outlines(384, true);
	test_nearest(outline_table(flash_vectors(FLASH_EMBEDDED, ROWS, DIMENSIONS), false));
	test_nearest(outline_table(opposite_rows(), false));
	test_nearest(outline_table(flash_vectors(FLASH_TIGHT, ROWS, DIMENSIONS), true));
	test_pools();
	test_carving(FLASH_EMBEDDED, false, 0.95);
	test_carving(FLASH_COPIES, false, 0.9);
	test_carving(FLASH_TIGHT, true, 0.9);
	test_carving(FLASH_EQUAL, false, 1);
	return flash_finish();
}
