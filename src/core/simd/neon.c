/* NEON kernels. A register holds one code byte of a whole batch, or one subspace's table. */
#include "core/simd/levels.h"

#ifdef __aarch64__
#include <arm_neon.h>
#include <string.h>

#include "core/simd/multiply.h"

#define TARGET_DOT __attribute__((target("arch=armv8.2-a+dotprod")))

/* A tile's sums take half of the 32 registers. */
#define STRIP_VECTORS 4
#define TILE_INPUTS 4

static inline uint32_t
lanes_below(uint16x8_t sums, int bound)
{
	static const uint16_t bits[8] = {1, 2, 4, 8, 16, 32, 64, 128};

	return vaddvq_u16(vandq_u16(vcltq_u16(sums, vdupq_n_u16((uint16_t) bound)), vld1q_u16(bits)));
}

static inline uint32_t
lookup_batch(const uint8_t *table, const uint8_t *batch, int size, int bound, uint16_t *sums)
{
	uint16x8_t first = vdupq_n_u16(0);
	uint16x8_t second = first;

	for (int i = 0; i < size; i += 16)
	{
		uint8x16_t codes = vld1q_u8(batch + i);
		uint8x16_t both = vaddq_u8(vqtbl1q_u8(vld1q_u8(table + i), vandq_u8(codes, vdupq_n_u8(15))),
								   vqtbl1q_u8(vld1q_u8(table + size + i), vshrq_n_u8(codes, 4)));

		first = vaddw_u8(first, vget_low_u8(both));
		second = vaddw_high_u8(second, both);
	}
	vst1q_u16(sums, first);
	vst1q_u16(sums + 8, second);
	return lanes_below(first, bound) | lanes_below(second, bound) << 8;
}

static uint32_t
lookup(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted, int bound,
	   uint16_t *sums)
{
	int size = code_bytes * FLASH_BATCH_LANES;
	uint32_t below = lookup_batch(table, group, size, bound, sums);

	if (wanted >> 16)
		below |= lookup_batch(table, group + size, size, bound, sums + 16) << 16;
	return below & wanted;
}

/* The method is the SSSE3 kernel's. */
static inline void
put_square(uint8_t *batch, const uint8_t *const *codes, int first)
{
	uint8x16_t rows[2][FLASH_BATCH_LANES];

	for (int i = 0; i < FLASH_BATCH_LANES; i++)
		rows[0][i] = vld1q_u8(codes[i] + first);
	for (int round = 0; round < 4; round++)
		for (int i = 0; i < 8; i++)
		{
			const uint8x16_t *source = rows[round % 2];

			rows[1 - round % 2][2 * i] = vzip1q_u8(source[i], source[i + 8]);
			rows[1 - round % 2][2 * i + 1] = vzip2q_u8(source[i], source[i + 8]);
		}
	memcpy(batch + first * FLASH_BATCH_LANES, rows[0], sizeof(rows[0]));
}

/* The last square may overlap the one before it. */
static void
put_batch(uint8_t *batch, const uint8_t *const *codes, int code_bytes)
{
	if (code_bytes < 16)
		flash_scalar_put_batch(batch, codes, code_bytes);
	else
		for (int end = 16; end < code_bytes + 16; end += 16)
			put_square(batch, codes, (end < code_bytes ? end : code_bytes) - 16);
}

/* One input against 16 rows of a panel. Each register of sums holds two halves of two rows. */
static inline void
multiply_strip(const uint8_t *input, const int8_t *strip, int columns, int32_t *products)
{
	int32x4_t sums[8] = {0};

	for (int column = 0; column < columns; column += 4, strip += 4 * FLASH_PANEL_ROWS)
	{
		uint32_t bytes;
		int16x8_t quad;

		memcpy(&bytes, input + column, sizeof(bytes));
		quad = vreinterpretq_s16_u16(vmovl_u8(vreinterpret_u8_u32(vdup_n_u32(bytes))));
		for (int j = 0; j < 8; j++)
			sums[j] = vpadalq_s16(sums[j], vmulq_s16(quad, vmovl_s8(vld1_s8(strip + 8 * j))));
	}
	for (int j = 0; j < 4; j++)
		vst1q_s32(products + 4 * j, vpaddq_s32(sums[2 * j], sums[2 * j + 1]));
}

static void
multiply(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows, int columns,
		 int32_t *products)
{
	(void) bits;
	for (int row = 0; row < rows; row += 16)
		for (size_t i = 0; i < (size_t) count; i++)
			multiply_strip(inputs + i * columns, weights + flash_weight_offset(row, 0, columns),
						   columns, products + i * flash_padded_rows(rows) + row);
}

TARGET_DOT FLASH_ALWAYS_INLINE void
multiply_tile_dot(FlashTile tile, int count)
{
	int32x4_t sums[TILE_INPUTS][STRIP_VECTORS] = {0};

	for (size_t column = 0; column < tile.columns; column += 4, tile.strip += FLASH_QUAD_STRIDE)
#pragma GCC unroll 4
		for (int i = 0; i < count; i++)
		{
			int32_t quad;

			memcpy(&quad, tile.inputs + i * tile.columns + column, sizeof(quad));
#pragma GCC unroll 4
			for (int j = 0; j < STRIP_VECTORS; j++)
				sums[i][j] = vdotq_s32(sums[i][j], vreinterpretq_s8_s32(vdupq_n_s32(quad)),
									   vld1q_s8(tile.strip + 16 * j));
		}
	for (int i = 0; i < count; i++)
		for (int j = 0; j < STRIP_VECTORS; j++)
			vst1q_s32(tile.products + i * tile.rows + 4 * j, sums[i][j]);
}

/* The instruction takes both sides as signed, which an input of eight bits is not. */
TARGET_DOT static void
multiply_dot(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows,
			 int columns, int32_t *products)
{
	if (bits < 8)
		flash_multiply_tiles(inputs, count, bits, weights, rows, columns, products, TILE_INPUTS,
							 4 * STRIP_VECTORS, multiply_tile_dot);
	else
		multiply(inputs, count, bits, weights, rows, columns, products);
}

static inline int32x4_t
add_products(int32x4_t sums, uint8x8_t levels, const int16_t *query)
{
	int16x8_t words = vreinterpretq_s16_u16(vmovl_u8(levels));
	int16x8_t factors = vld1q_s16(query);

	return vmlal_high_s16(vmlal_s16(sums, vget_low_s16(words), vget_low_s16(factors)), words,
						  factors);
}

static int32_t
dot(const int16_t *query, const uint8_t *levels, int bytes, int bits)
{
	int32x4_t sums = vdupq_n_s32(0);

	for (int i = 0; i < bytes; i += 8)
	{
		uint8x8_t packed = vld1_u8(levels + i);

		if (bits == 4)
		{
			sums = add_products(sums, vshr_n_u8(packed, 4), query + bytes + i);
			packed = vand_u8(packed, vdup_n_u8(15));
		}
		sums = add_products(sums, packed, query + i);
	}
	return vaddvq_s32(sums);
}

const FlashKernels flash_neon_kernels = {
	.name = "neon",
	.lookup = lookup,
	.pick_rows = flash_scalar_pick_rows,
	.put_code = flash_scalar_put_code,
	.put_batch = put_batch,
	.merge = flash_scalar_merge,
	.multiply = multiply,
	.dot = dot,
	.butterflies = flash_scalar_butterflies,
};

const FlashKernels flash_neon_dot_kernels = {
	.name = "neon",
	.multiplies_fast = true,
	.lookup = lookup,
	.pick_rows = flash_scalar_pick_rows,
	.put_code = flash_scalar_put_code,
	.put_batch = put_batch,
	.merge = flash_scalar_merge,
	.multiply = multiply_dot,
	.dot = dot,
	.butterflies = flash_scalar_butterflies,
};
#endif
