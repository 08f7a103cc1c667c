/* The reference kernels, which every other set must equal. */
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/simd/levels.h"

static uint32_t
lookup(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted, int bound,
	   uint16_t *sums)
{
	const uint8_t *high_table = table + code_bytes * FLASH_CENTROIDS;
	uint32_t below = 0;

	for (; wanted != 0; wanted &= wanted - 1)
	{
		int lane = __builtin_ctz(wanted);
		const uint8_t *batch = group + lane / FLASH_BATCH_LANES * FLASH_BATCH_LANES * code_bytes;
		int sum = 0;

		for (int i = 0; i < code_bytes; i++)
		{
			uint8_t byte = batch[i * FLASH_BATCH_LANES + lane % FLASH_BATCH_LANES];

			sum += table[i * FLASH_CENTROIDS + (byte & 15)];
			sum += high_table[i * FLASH_CENTROIDS + (byte >> 4)];
		}
		sums[lane] = (uint16_t) sum;
		below |= (uint32_t) (sum < bound) << lane;
	}
	return below;
}

void
flash_scalar_pick_rows(const uint8_t *sdt, const uint8_t *code, int code_bytes, uint8_t *table)
{
	const size_t row = FLASH_CENTROIDS;
	const uint8_t *high_squares = sdt + code_bytes * row * row;
	uint8_t *high_table = table + code_bytes * row;

	for (int i = 0; i < code_bytes; i++)
	{
		size_t byte = code[i];

		memcpy(table + i * row, sdt + i * row * row + (byte & 15) * row, row);
		memcpy(high_table + i * row, high_squares + i * row * row + (byte >> 4) * row, row);
	}
}

void
flash_scalar_put_code(uint8_t *batch, int lane, const uint8_t *code, int code_bytes)
{
	for (int i = 0; i < code_bytes; i++)
		batch[i * FLASH_BATCH_LANES + lane] = code[i];
}

void
flash_scalar_put_batch(uint8_t *batch, const uint8_t *const *codes, int code_bytes)
{
	for (int lane = 0; lane < FLASH_BATCH_LANES; lane++)
		flash_scalar_put_code(batch, lane, codes[lane], code_bytes);
}

int
flash_scalar_merge(uint32_t *pool, int size, const uint32_t *keys, int count)
{
	int first_even = 0;

	for (int i = 0; i < count; i++)
	{
		int position = 0;

		if (keys[i] >= pool[size - 1])
			continue;
		for (int span = size; span > 1; span -= span / 2)
			position += pool[position + span / 2 - 1] < keys[i] ? span / 2 : 0;
		memmove(pool + position + 1, pool + position, (size - position - 1) * sizeof(uint32_t));
		pool[position] = keys[i];
	}
	while (first_even < size && (pool[first_even] & 1))
		first_even++;
	return first_even;
}

static void
multiply(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows, int columns,
		 int32_t *products)
{
	(void) bits;
	for (int i = 0; i < count; i++, inputs += columns, products += flash_padded_rows(rows))
		for (int row = 0; row < rows; row++)
		{
			const int8_t *quad = weights + flash_weight_offset(row, 0, columns);
			int32_t sum = 0;

			for (int column = 0; column < columns; column += 4, quad += 4 * FLASH_PANEL_ROWS)
				for (int j = 0; j < 4; j++)
					sum += inputs[column + j] * quad[j];
			products[row] = sum;
		}
}

static int32_t
dot(const int16_t *query, const uint8_t *levels, int bytes, int bits)
{
	int32_t sum = 0;

	for (int i = 0; i < bytes; i++)
		sum += bits == 8 ? query[i] * levels[i]
						 : query[i] * (levels[i] & 15) + query[bytes + i] * (levels[i] >> 4);
	return sum;
}

FLASH_VECTORISED static void
butterflies(const float *restrict source, float *restrict target, size_t quarter)
{
#pragma omp simd
	for (size_t i = 0; i < quarter; i++)
	{
		const float *four = source + 4 * i;

		target[i] = (four[0] + four[1]) + (four[2] + four[3]);
		target[quarter + i] = (four[0] - four[1]) + (four[2] - four[3]);
		target[2 * quarter + i] = (four[0] + four[1]) - (four[2] + four[3]);
		target[3 * quarter + i] = (four[0] - four[1]) - (four[2] - four[3]);
	}
}

void
flash_scalar_butterflies(const float *source, float *target, size_t quarter)
{
	butterflies(source, target, quarter);
}

const FlashKernels flash_scalar_kernels = {
	.name = "scalar",
	.lookup = lookup,
	.pick_rows = flash_scalar_pick_rows,
	.put_code = flash_scalar_put_code,
	.put_batch = flash_scalar_put_batch,
	.merge = flash_scalar_merge,
	.multiply = multiply,
	.dot = dot,
	.butterflies = flash_scalar_butterflies,
};
