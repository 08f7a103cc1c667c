#include "core/build/locality.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/coding/model.h"

/* So few rows share a page or two, in whatever order. */
#define LEAF_ROWS 8

/* The fewest sampled rows that a region's centroid is made from. */
#define ROWS_PER_REGION 8

/* A split is found on this many of the rows, in this many rounds, and then applied to all. */
#define SPLIT_ROWS 32
#define SPLIT_ROUNDS 2

typedef struct Ordering
{
	const FlashDistanceComputer *computer;
	const uint8_t *codes;
	double *leanings; /* toward the second centroid, with the code's number as a fraction */
	double *scratch;
	uint8_t *centroids; /* two of them */
} Ordering;

static void
make_centroid(const FlashDistanceComputer *computer, const uint8_t *codes, const int *members,
			  int count, uint8_t *centroids, int which)
{
	const FlashModel *model = computer->data;

	model->methods->make_centroid(computer, codes, members, count,
								  centroids + which * model->centroid_size);
}

/* Measure up to a group of `members`, or else of the first codes, from each centroid. */
static void
measure_group(const FlashDistanceComputer *computer, const uint8_t *centroids, int centroid_count,
			  const uint8_t *codes, const int *members, int count, FlashGroupDistances *distances)
{
	const FlashModel *model = computer->data;
	const uint8_t *group[FLASH_GROUP_LANES];

	for (int lane = 0; lane < count; lane++)
		group[lane] = codes + (size_t) (members ? members[lane] : lane) * model->own_code_bytes;
	model->methods->measure_centroids(computer, centroids, centroid_count, group, count, distances);
}

/* Put the half of `members` that leans more to the first centroid before the other. */
static void
split_at_median(Ordering *ordering, int *members, int count)
{
	int ends[2] = {0, count / 2};
	double median;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
	{
		int lanes = FLASH_MIN(count - first, FLASH_GROUP_LANES);
		uint16_t distances[2][FLASH_GROUP_LANES];

		measure_group(ordering->computer, ordering->centroids, 2, ordering->codes, members + first,
					  lanes, distances);
		for (int i = 0; i < lanes; i++)
			ordering->leanings[first + i] =
				FLASH_FAR + distances[0][i] - distances[1][i] + members[first + i] * 0x1p-31;
	}
	memcpy(ordering->scratch, ordering->leanings, sizeof(double) * count);
	median = flash_nth_value(ordering->scratch, count, count / 2);
	for (int i = 0; i < count; i++)
	{
		double leaning = ordering->leanings[i];

		members[ends[leaning >= median]++] = (int) ((leaning - (int) leaning) * 0x1p31);
	}
	FLASH_ASSERT(ends[0] == count / 2 && ends[1] == count);
}

static void
find_centroids(Ordering *ordering, const int *members, int count)
{
	int rows = FLASH_MIN(count, FLASH_MAX(count / 8, SPLIT_ROWS));
	int tried[512];

	rows = FLASH_MIN(rows, 512);
	FLASH_ASSERT(rows > 0);
	for (int i = 0; i < rows; i++)
		tried[i] = members[(int64_t) i * count / rows];
	make_centroid(ordering->computer, ordering->codes, tried, 1, ordering->centroids, 0);
	make_centroid(ordering->computer, ordering->codes, tried + rows - 1, 1, ordering->centroids, 1);
	for (int round = 0; round < SPLIT_ROUNDS && count > SPLIT_ROWS; round++)
	{
		split_at_median(ordering, tried, rows);
		make_centroid(ordering->computer, ordering->codes, tried, rows / 2, ordering->centroids, 0);
		make_centroid(ordering->computer, ordering->codes, tried + rows / 2, rows - rows / 2,
					  ordering->centroids, 1);
	}
}

/* NOLINTNEXTLINE(misc-no-recursion): each call halves the count */
static void
order_range(Ordering *ordering, int *members, int count)
{
	if (count <= LEAF_ROWS)
		return;
	flash_poll();
	find_centroids(ordering, members, count);
	split_at_median(ordering, members, count);
	order_range(ordering, members, count / 2);
	order_range(ordering, members + count / 2, count - count / 2);
}

void
flash_order_codes(const FlashDistanceComputer *computer, const uint8_t *codes, int count,
				  int *order)
{
	const FlashModel *model = computer->data;
	Ordering ordering = {
		.computer = computer,
		.codes = codes,
		.leanings = flash_alloc(sizeof(double) * 2 * count),
		.centroids = flash_alloc(2 * model->centroid_size),
	};

	ordering.scratch = ordering.leanings + count;
	for (int i = 0; i < count; i++)
		order[i] = i;
	order_range(&ordering, order, count);
	flash_free(ordering.leanings);
	flash_free(ordering.centroids);
}

size_t
flash_regions_size(const FlashLayout *layout)
{
	return sizeof(FlashRegions) +
		   FLASH_MAX_REGIONS *
			   FLASH_MAX(flash_table_size(layout->code_bytes), (size_t) layout->own_code_bytes);
}

/* What is to be taken off each distance from a centroid, so that several can be compared. */
static int
centroid_bias(const FlashDistanceComputer *computer, const uint8_t *centroid, const uint8_t *codes,
			  const int *members, int count)
{
	int sum = 0;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
	{
		int lanes = FLASH_MIN(count - first, FLASH_GROUP_LANES);
		uint16_t distances[FLASH_GROUP_LANES];

		measure_group(computer, centroid, 1, codes, members + first, lanes, &distances);
		for (int lane = 0; lane < lanes; lane++)
			sum += distances[lane];
	}
	return sum / count / 2;
}

void
flash_regions_train(FlashRegions *regions, const FlashDistanceComputer *computer,
					const uint8_t *codes, int count, int wanted)
{
	const FlashModel *model = computer->data;
	int *order = flash_alloc(sizeof(int) * count);

	/* With a power of two, the regions are the subtrees of the ordering. */
	wanted = FLASH_MIN(wanted, FLASH_MIN(count / ROWS_PER_REGION, FLASH_MAX_REGIONS));
	for (regions->count = 1; 2 * regions->count <= wanted;)
		regions->count *= 2;
	flash_order_codes(computer, codes, count, order);

	for (int region = 0; region < regions->count; region++)
	{
		int first = region * count / regions->count;
		int size = (region + 1) * count / regions->count - first;
		const uint8_t *centroid = regions->centroids + region * model->centroid_size;

		make_centroid(computer, codes, order + first, size, regions->centroids, region);
		regions->radii[region] = model->methods->biased_centroids
									 ? centroid_bias(computer, centroid, codes, order + first, size)
									 : 0;
	}
	flash_free(order);
}

FLASH_VECTORISED static void
keep_nearer(int32_t *restrict nearest, const uint16_t *distances, int32_t offset)
{
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		nearest[lane] = FLASH_MIN(nearest[lane], distances[lane] * FLASH_MAX_REGIONS + offset);
}

void
flash_regions_assign(const FlashRegions *regions, const FlashDistanceComputer *computer,
					 const uint8_t *codes, int count, uint8_t *assigned)
{
	uint16_t distances[FLASH_MAX_REGIONS][FLASH_GROUP_LANES];
	int32_t nearest[FLASH_GROUP_LANES];

	memset(distances, 0, sizeof(distances[0]) * regions->count);
	measure_group(computer, regions->centroids, regions->count, codes, NULL, count, distances);
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		nearest[lane] = INT32_MAX;
	for (int region = 0; region < regions->count; region++)
		keep_nearer(nearest, distances[region],
					(FLASH_FAR - regions->radii[region]) * FLASH_MAX_REGIONS + region);
	for (int lane = 0; lane < count; lane++)
		assigned[lane] = (uint8_t) (nearest[lane] % FLASH_MAX_REGIONS);
}
