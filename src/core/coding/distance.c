#include "core/coding/distance.h"

#include <string.h>

#include "core/coding/direction.h"

static void
plain_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashModel *model = computer->data;

	computer->kernels->pick_rows(model->sdt, code, computer->code_bytes, table);
}

static void
direction_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	flash_direction_table(computer->data, computer->kernels, code, table);
}

static void
offset_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashSketch *sketch = (const FlashSketch *) code;

	flash_offset_table(computer->data, computer->kernels, flash_sketch_floats(sketch), sketch->norm,
					   false, table);
}

static inline uint32_t
lanes_below(const uint16_t *distances, int bound)
{
	uint16_t bounds[FLASH_GROUP_LANES];

	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		bounds[lane] = (uint16_t) bound;
	return flash_lanes_less(distances, bounds);
}

static uint32_t
measure_directions(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
				   int bound, uint16_t *distances)
{
	flash_direction_measure(table, group, code_bytes, wanted, distances);
	return wanted & lanes_below(distances, bound);
}

static uint32_t
measure_offsets(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
				int bound, uint16_t *distances)
{
	flash_offset_measure(table, group, code_bytes, wanted, distances);
	return wanted & lanes_below(distances, bound);
}

FlashDistanceComputer
flash_distance_computer(const FlashModel *model, const FlashKernels *kernels)
{
	FlashDistanceComputer computer = {
		.kernels = kernels,
		.coding = model->coding,
		.code_bytes = model->code_bytes,
		.table_size = flash_model_table_size(model),
		.data = model,
		.make_table = plain_table,
		.measure = kernels->lookup,
	};

	if (model->coding == FLASH_CODING_DIRECTION)
	{
		computer.make_table = direction_table;
		computer.measure = measure_directions;
	}
	else if (model->coding == FLASH_CODING_OFFSET)
	{
		computer.make_table = offset_table;
		computer.measure = measure_offsets;
	}
	return computer;
}

int
flash_measure_code(const FlashDistanceComputer *computer, const uint8_t *table, const uint8_t *code)
{
	uint8_t batch[FLASH_BATCH_LANES * FLASH_MAX_CODE_BYTES];
	uint16_t distances[FLASH_GROUP_LANES];

	if (flash_is_relative(computer))
		return flash_offset_distance(table, (const FlashSketch *) code);
	memset(batch, 0, (size_t) FLASH_BATCH_LANES * computer->code_bytes);
	flash_block_put(computer->kernels, batch, 0, code, computer->code_bytes);
	flash_measure_block(computer, table, batch, 1, distances);
	return distances[0];
}

int
flash_largest_distance(const FlashDistanceComputer *computer)
{
	return computer->coding == FLASH_CODING_PLAIN ? 2 * computer->code_bytes * FLASH_MAX_TABLE_ENTRY
												  : FLASH_FAR;
}

int
flash_scale_distance(const FlashDistanceComputer *computer, int distance, float factor)
{
	if (flash_is_relative(computer) && distance < FLASH_FAR)
		return flash_minifloat_pack(FLASH_OFFSET_DISTANCES,
									factor *
										flash_minifloat_unpack(FLASH_OFFSET_DISTANCES, distance));
	return (int) FLASH_MIN(factor * (float) distance, FLASH_FAR);
}

bool
flash_codes_coincide(const FlashDistanceComputer *computer, const uint8_t *a, const uint8_t *b)
{
	if (computer->coding == FLASH_CODING_OFFSET)
		return flash_offset_between(computer->data, (const FlashSketch *) a,
									(const FlashSketch *) b) == 0;
	if (computer->coding == FLASH_CODING_DIRECTION)
		return flash_direction_coincide(a, b, computer->code_bytes);
	return memcmp(a, b, computer->code_bytes) == 0;
}

bool
flash_lane_matches(const FlashDistanceComputer *computer, const uint8_t *holder,
				   const uint8_t *code, const uint8_t *lane)
{
	if (flash_is_relative(computer))
		return flash_offset_matches(computer->data, (const FlashSketch *) holder,
									(const FlashSketch *) code, lane);
	return memcmp(lane, code, computer->code_bytes) == 0;
}
