#include "baseline.h"

#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/graph/store.h"
#include "host.h"

/* The distance computer's 15 bits reach this multiple of the mean squared distance between rows. */
#define RANGE 3

#define SPACING_ROWS 33

/* The hardware follows on from here. */
#define PREFETCH_BYTES 512

typedef struct Table
{
	const Baseline *baseline;
	uint32_t row;
	const void *from;
	Distance distance;

	/* Only a walk's table has the rest. */
	bool dedicated;
	uint16_t stamp;
	uint32_t *memo; /* for each row: the stamp of a target, and the distance from it */
	void *target;
} Table;

static const uint8_t *
code_of(const Baseline *baseline, uint32_t row)
{
	return baseline->codes + row * baseline->code_size;
}

static void
dedicate(uint8_t *table)
{
	((Table *) table)->dedicated = true;
}

static size_t
target_size(const Baseline *baseline)
{
	return FLASH_ROUND_UP(FLASH_MAX(baseline->table_size, baseline->code_size), CACHE_LINE);
}

static size_t
memo_size(const Baseline *baseline)
{
	return sizeof(uint32_t) * baseline->method.base->count;
}

/* The target and the memo follow the struct, in the memory that the graph gave the table. */
static void
begin_walk(const Baseline *baseline, Table *table)
{
	table->baseline = baseline;
	table->distance = baseline->tabulate ? baseline->from_table : baseline->between_codes;
	table->target = (uint8_t *) table + FLASH_ROUND_UP(sizeof(Table), CACHE_LINE);
	table->memo = (uint32_t *) ((uint8_t *) table->target + target_size(baseline));
	table->from = table->target;
	if (++table->stamp == 0)
	{
		memset(table->memo, 0, memo_size(baseline));
		table->stamp = 1;
	}
}

static void
vector_table(Method *method, const float *vector, uint8_t *memory)
{
	const Baseline *baseline = (Baseline *) method;
	Table *table = (Table *) memory;

	begin_walk(baseline, table);
	if (baseline->tabulate)
		baseline->tabulate(baseline, vector, table->target);
	else
		baseline->encode(baseline, vector, 1, table->target);
}

static void
make_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *memory)
{
	const Baseline *baseline = computer->data;
	Table *table = (Table *) memory;
	uint32_t row;

	memcpy(&row, code, sizeof(row));
	row = FLASH_MIN(row, (uint32_t) baseline->method.base->count - 1);
	if (!table->dedicated)
	{
		*table = (Table){.baseline = baseline,
						 .row = row,
						 .from = code_of(baseline, row),
						 .distance = baseline->between_codes};
		return;
	}
	begin_walk(baseline, table);
	if (baseline->tabulate)
		baseline->tabulate(baseline, flash_vector_at(baseline->method.base, row), table->target);
	else
		table->from = code_of(baseline, row);
}

/* A list is read without a lock, so a number may be torn; it is then wrong, but in range. */
static void
read_rows(const uint8_t *group, uint32_t wanted, uint32_t last_row, uint32_t *restrict rows)
{
	for (; wanted != 0; wanted >>= FLASH_BATCH_LANES)
	{
		for (int lane = 0; lane < FLASH_BATCH_LANES; lane++)
		{
			uint32_t row = 0;

			for (size_t i = 0; i < sizeof(row); i++)
				row |= (uint32_t) group[i * FLASH_BATCH_LANES + lane] << 8 * i;
			rows[lane] = FLASH_MIN(row, last_row);
		}
		group += FLASH_BATCH_LANES * sizeof(uint32_t);
		rows += FLASH_BATCH_LANES;
	}
}

static void
measure_lanes(const Table *table, const uint32_t *rows, uint32_t lanes, uint16_t *distances)
{
	const Baseline *baseline = table->baseline;
	int bytes = (int) FLASH_MIN(baseline->code_size, PREFETCH_BYTES);

	for (uint32_t rest = baseline->method.prefetch ? lanes : 0; rest != 0;)
		flash_prefetch_bytes(code_of(baseline, rows[flash_take_lane(&rest)]), bytes);
	while (lanes != 0)
	{
		int lane = flash_take_lane(&lanes);
		float distance = table->distance(baseline, table->from, code_of(baseline, rows[lane]));

		distances[lane] = (uint16_t) FLASH_MIN(distance, FLASH_FAR - 1);
	}
}

static void
measure_in_walk(const Table *table, const uint32_t *rows, uint32_t wanted, uint16_t *distances)
{
	uint32_t unknown = 0;

	while (wanted != 0)
	{
		int lane = flash_take_lane(&wanted);
		uint32_t entry = table->memo[rows[lane]];

		distances[lane] = (uint16_t) entry;
		unknown |= (uint32_t) (entry >> 16 != table->stamp) << lane;
	}
	measure_lanes(table, rows, unknown, distances);
	while (unknown != 0)
	{
		int lane = flash_take_lane(&unknown);

		table->memo[rows[lane]] = (uint32_t) table->stamp << 16 | distances[lane];
	}
}

/* A row's nodes on all layers share its entries, under different locks. */
static void
measure_own_list(const Table *table, const uint32_t *rows, uint32_t wanted, uint16_t *distances)
{
	uint64_t *entries = table->baseline->edge_distances + (size_t) table->row * NEIGHBOURS;
	uint32_t unknown = 0;

	while (wanted != 0)
	{
		int lane = flash_take_lane(&wanted);
		uint64_t entry = __atomic_load_n(&entries[lane], __ATOMIC_RELAXED);

		distances[lane] = (uint16_t) entry;
		unknown |= (uint32_t) (entry >> 16 != rows[lane] + 1) << lane;
	}
	measure_lanes(table, rows, unknown, distances);
	while (unknown != 0)
	{
		int lane = flash_take_lane(&unknown);

		__atomic_store_n(&entries[lane], (uint64_t) (rows[lane] + 1) << 16 | distances[lane],
						 __ATOMIC_RELAXED);
	}
}

static uint32_t
measure(const uint8_t *memory, const uint8_t *group, int code_bytes, uint32_t wanted, int bound,
		uint16_t *distances)
{
	const Table *table = (const Table *) memory;
	const Method *method = &table->baseline->method;
	uint32_t rows[FLASH_GROUP_LANES] = {0};
	uint16_t bounds[FLASH_GROUP_LANES];

	(void) code_bytes;
	read_rows(group, wanted, method->base->count - 1, rows);

	/* Outside a walk, a block in a node is only ever measured from that node. */
	if (table->dedicated)
		measure_in_walk(table, rows, wanted, distances);
	else if (method->keep_edge_distances &&
			 (uintptr_t) group - (uintptr_t) method->arena < method->arena_size)
		measure_own_list(table, rows, wanted, distances);
	else
		measure_lanes(table, rows, wanted, distances);

	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		bounds[lane] = (uint16_t) bound;
	return wanted & flash_lanes_less(distances, bounds);
}

static float
spacing(const Method *method)
{
	Vectors sample = flash_training_rows(method->base);
	double nearest[SPACING_ROWS];

	for (int i = 0; i < SPACING_ROWS; i++)
	{
		float least = flash_squared_distance(
			flash_vector_at(&sample, i), flash_vector_at(&sample, SPACING_ROWS), sample.dimensions);

		for (int row = SPACING_ROWS + 1; row < sample.count; row++)
			least = fminf(least,
						  flash_squared_distance(flash_vector_at(&sample, i),
												 flash_vector_at(&sample, row), sample.dimensions));
		nearest[i] = least;
	}
	return (float) sqrt(method->scale * flash_nth_value(nearest, SPACING_ROWS, SPACING_ROWS / 2));
}

void *
flash_baseline_create(size_t size, const Vectors *base)
{
	Baseline *baseline = flash_alloc_zero(size);
	Vectors sample = flash_training_rows(base);
	double sum = 0;

	for (int row = 1; row < sample.count; row++)
		sum += flash_squared_distance(flash_vector_at(base, row - 1), flash_vector_at(base, row),
									  base->dimensions);
	if (sum == 0)
		flash_fail("the first %d rows are all equal, so there is nothing to train on",
				   sample.count);
	baseline->method.base = base;
	baseline->method.scale = FLASH_FAR / (RANGE * sum / (sample.count - 1));
	return baseline;
}

static uint8_t *
encode_rows(const Baseline *baseline)
{
	const Vectors *base = baseline->method.base;
	uint8_t *codes = flash_alloc(base->count * baseline->code_size);

#pragma omp parallel for schedule(dynamic)
	for (int first = 0; first < base->count; first += ENCODING_ROWS)
		baseline->encode(baseline, flash_vector_at(base, first),
						 FLASH_MIN(ENCODING_ROWS, base->count - first),
						 codes + first * baseline->code_size);
	return codes;
}

Method *
flash_baseline_finish(Baseline *baseline, const FlashKernels *kernels)
{
	Method *method = &baseline->method;
	size_t rows = method->base->count;
	uint32_t *numbers = flash_alloc(sizeof(uint32_t) * rows);

	for (uint32_t row = 0; row < rows; row++)
		numbers[row] = row;
	if (baseline->codes == NULL)
		baseline->codes = encode_rows(baseline);
	baseline->edge_distances = flash_alloc_zero(sizeof(uint64_t) * rows * NEIGHBOURS);

	method->computer = (FlashDistanceComputer){
		.kernels = kernels,
		.code_bytes = sizeof(uint32_t),
		.table_size =
			FLASH_ROUND_UP(sizeof(Table), CACHE_LINE) + target_size(baseline) + memo_size(baseline),
		.data = baseline,
		.make_table = make_table,
		.measure = measure,
	};
	method->node_codes = (uint8_t *) numbers;
	method->outside_bytes += rows * baseline->code_size;
	method->dedicate = dedicate;
	method->vector_table = vector_table;
	method->spacing = spacing;
	return method;
}
