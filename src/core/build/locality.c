/*
 * The mean of some codes' distance tables measures the distance to their centroid, plus a
 * constant. So clustering runs on the same lookup kernel as everything else. It sees only the
 * codewords of direction codes. Offset codes have no such tables, so one row stands for a cluster.
 */
#include "core/build/locality.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* So few rows share a page or two, in whatever order. */
#define LEAF_ROWS 8

/* The fewest sampled rows that a region's centre is made from. */
#define ROWS_PER_REGION 8

/* A split is found on this many of the rows, in this many rounds, and then applied to all. */
#define SPLIT_ROWS 32
#define SPLIT_ROUNDS 2

#define MAX_TABLE_SIZE (FLASH_MAX_SUBSPACES * FLASH_CENTROIDS)
#define MAX_GROUP_SIZE (FLASH_GROUP_LANES * FLASH_MAX_CODE_BYTES)

/* Some rows, ready to be measured from several centres. */
typedef struct Group
{
	int count;
	const uint8_t *codes[FLASH_GROUP_LANES];
	uint8_t block[MAX_GROUP_SIZE];
} Group;

typedef struct Ordering
{
	const FlashDistanceComputer *computer;
	const uint8_t *codes;
	double *leanings; /* toward the second centre, with the code's number as a fraction */
	double *scratch;
	uint8_t *centres[2];
	Group group;
} Ordering;

static inline size_t
code_size(const FlashDistanceComputer *computer)
{
	return ((const FlashModel *) computer->data)->own_code_bytes;
}

static inline size_t
centre_size(const FlashDistanceComputer *computer)
{
	return flash_is_relative(computer) ? code_size(computer)
									   : flash_table_size(computer->code_bytes);
}

static void
mean_table(const FlashDistanceComputer *computer, const uint8_t *codes, const int *members,
		   int count, uint8_t *restrict table)
{
	const FlashModel *model = computer->data;
	size_t size = centre_size(computer);
	uint16_t sums[MAX_TABLE_SIZE];
	uint16_t reciprocal;

	count = FLASH_MIN(count, 256);
	reciprocal = (uint16_t) (UINT16_MAX / count);
	for (size_t j = 0; j < size; j++)
		sums[j] = (uint16_t) ((count + 1) / 2);
	for (int i = 0; i < count; i++)
	{
		computer->kernels->pick_rows(model->sdt, codes + members[i] * code_size(computer),
									 computer->code_bytes, table);
		for (size_t j = 0; j < size; j++)
			sums[j] += table[j];
	}
	for (size_t j = 0; j < size; j++)
		table[j] = (uint8_t) (((uint32_t) sums[j] * reciprocal) >> 16);
}

static void
make_centre(const FlashDistanceComputer *computer, const uint8_t *codes, const int *members,
			int count, uint8_t *centre)
{
	if (flash_is_relative(computer))
		memcpy(centre, codes + members[count / 2] * code_size(computer), code_size(computer));
	else
		mean_table(computer, codes, members, count, centre);
}

static void
gather_group(const FlashDistanceComputer *computer, const uint8_t *codes, const int *members,
			 int count, Group *group)
{
	group->count = count;
	for (int lane = 0; lane < count; lane++)
		group->codes[lane] = codes + (members ? members[lane] : lane) * code_size(computer);
	if (!flash_is_relative(computer))
		flash_block_fill(computer->kernels, group->block, group->codes, count,
						 computer->code_bytes);
}

static void
measure_group(const FlashDistanceComputer *computer, const uint8_t *centre, const Group *group,
			  uint16_t *distances)
{
	if (!flash_is_relative(computer))
		computer->kernels->lookup(centre, group->block, computer->code_bytes,
								  flash_first_lanes(group->count), FLASH_FAR, distances);
	else
		for (int lane = 0; lane < group->count; lane++)
			distances[lane] =
				(uint16_t) flash_offset_between(computer->data, (const FlashSketch *) centre,
												(const FlashSketch *) group->codes[lane]);
}

/* Put the half of `members` that leans more to the first centre before the other. */
static void
split_at_median(Ordering *ordering, int *members, int count)
{
	const FlashDistanceComputer *computer = ordering->computer;
	int ends[2] = {0, count / 2};
	double median;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
	{
		int lanes = FLASH_MIN(count - first, FLASH_GROUP_LANES);
		uint16_t distances[2][FLASH_GROUP_LANES];

		gather_group(computer, ordering->codes, members + first, lanes, &ordering->group);
		for (int side = 0; side < 2; side++)
			measure_group(computer, ordering->centres[side], &ordering->group, distances[side]);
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
find_centres(Ordering *ordering, const int *members, int count)
{
	int rows = FLASH_MIN(count, FLASH_MAX(count / 8, SPLIT_ROWS));
	int tried[512];

	rows = FLASH_MIN(rows, 512);
	FLASH_ASSERT(rows > 0);
	for (int i = 0; i < rows; i++)
		tried[i] = members[(int64_t) i * count / rows];
	make_centre(ordering->computer, ordering->codes, tried, 1, ordering->centres[0]);
	make_centre(ordering->computer, ordering->codes, tried + rows - 1, 1, ordering->centres[1]);
	for (int round = 0; round < SPLIT_ROUNDS && count > SPLIT_ROWS; round++)
	{
		split_at_median(ordering, tried, rows);
		make_centre(ordering->computer, ordering->codes, tried, rows / 2, ordering->centres[0]);
		make_centre(ordering->computer, ordering->codes, tried + rows / 2, rows - rows / 2,
					ordering->centres[1]);
	}
}

/* NOLINTNEXTLINE(misc-no-recursion): each call halves the count */
static void
order_range(Ordering *ordering, int *members, int count)
{
	if (count <= LEAF_ROWS)
		return;
	flash_poll();
	find_centres(ordering, members, count);
	split_at_median(ordering, members, count);
	order_range(ordering, members, count / 2);
	order_range(ordering, members + count / 2, count - count / 2);
}

void
flash_order_codes(const FlashDistanceComputer *computer, const uint8_t *codes, int count,
				  int *order)
{
	Ordering ordering = {
		.computer = computer,
		.codes = codes,
		.leanings = flash_alloc(sizeof(double) * 2 * count),
		.centres = {flash_alloc(centre_size(computer)), flash_alloc(centre_size(computer))},
	};

	ordering.scratch = ordering.leanings + count;
	for (int i = 0; i < count; i++)
		order[i] = i;
	order_range(&ordering, order, count);
	flash_free(ordering.leanings);
	flash_free(ordering.centres[0]);
	flash_free(ordering.centres[1]);
}

size_t
flash_regions_size(const FlashLayout *layout)
{
	return sizeof(FlashRegions) +
		   FLASH_MAX_REGIONS * FLASH_MAX((size_t) MAX_TABLE_SIZE, (size_t) layout->own_code_bytes);
}

/* Half the mean distance between members is the constant in their mean table. */
static int
centre_bias(const FlashDistanceComputer *computer, const uint8_t *centre, const uint8_t *codes,
			const int *members, int count)
{
	uint16_t distances[FLASH_GROUP_LANES];
	Group group;
	int sum = 0;

	for (int first = 0; first < count && !flash_is_relative(computer); first += FLASH_GROUP_LANES)
	{
		gather_group(computer, codes, members + first, FLASH_MIN(count - first, FLASH_GROUP_LANES),
					 &group);
		measure_group(computer, centre, &group, distances);
		for (int lane = 0; lane < group.count; lane++)
			sum += distances[lane];
	}
	return sum / count / 2;
}

void
flash_regions_train(FlashRegions *regions, const FlashDistanceComputer *computer,
					const uint8_t *codes, int count, int wanted)
{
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
		uint8_t *centre = regions->centres + region * centre_size(computer);

		make_centre(computer, codes, order + first, size, centre);
		regions->radii[region] = centre_bias(computer, centre, codes, order + first, size);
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
	Group group = {0};
	uint16_t distances[FLASH_GROUP_LANES] = {0};
	int32_t nearest[FLASH_GROUP_LANES];

	gather_group(computer, codes, NULL, count, &group);
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		nearest[lane] = INT32_MAX;
	for (int region = 0; region < regions->count; region++)
	{
		measure_group(computer, regions->centres + region * centre_size(computer), &group,
					  distances);
		keep_nearer(nearest, distances,
					(FLASH_FAR - regions->radii[region]) * FLASH_MAX_REGIONS + region);
	}
	for (int lane = 0; lane < count; lane++)
		assigned[lane] = (uint8_t) (nearest[lane] % FLASH_MAX_REGIONS);
}
