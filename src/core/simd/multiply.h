/*
 * The outer loops of FlashKernels.multiply, which every instruction set shares. A set supplies a
 * tile: a few inputs against a strip of a panel, with all of their sums in registers.
 */
#ifndef FLASH_CORE_SIMD_MULTIPLY_H
#define FLASH_CORE_SIMD_MULTIPLY_H

#include "core/simd/kernels.h"

#define FLASH_ALWAYS_INLINE __attribute__((always_inline)) static inline

/* Bytes from four columns of a panel's row to its next four. */
#define FLASH_QUAD_STRIDE ((size_t) 4 * FLASH_PANEL_ROWS)

typedef struct FlashTile
{
	const uint8_t *inputs;
	const int8_t *strip;
	int32_t *products;
	size_t rows; /* of the whole matrix, with its padding */
	size_t columns;
	size_t narrow_columns; /* the leading ones, whose products may be summed 16 at a time */
} FlashTile;

/*
 * `tile_inputs` and `strip_rows` are constants, and `kernel` is inlined with a constant `count`.
 * A strip stays in the first cache while all inputs pass it.
 */
FLASH_ALWAYS_INLINE void
flash_multiply_tiles(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows,
					 int columns, int32_t *products, int tile_inputs, int strip_rows,
					 void (*kernel)(FlashTile tile, int count))
{
	FlashTile tile = {.rows = flash_padded_rows(rows),
					  .columns = columns,
					  .narrow_columns = bits <= FLASH_NARROW_BITS ? columns / 16 * 16 : 0};

	for (int row = 0; row < rows; row += strip_rows)
	{
		tile.strip = weights + flash_weight_offset(row, 0, columns);
		for (int i = 0; i < count;)
		{
			tile.inputs = inputs + tile.columns * i;
			tile.products = products + tile.rows * i + row;
			if (i + tile_inputs <= count)
			{
				kernel(tile, tile_inputs);
				i += tile_inputs;
			}
			else
			{
				kernel(tile, 1);
				i++;
			}
		}
	}
}

#endif
