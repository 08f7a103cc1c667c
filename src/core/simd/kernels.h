/*
 * The kernels, one set for each instruction set, chosen at run time. The lookup keeps its
 * tables in registers, as Flash (Wang et al., 2025) does after PQ fast scan (Andre et al., 2015).
 *
 * Every set gives the same results, bit for bit, on the same layouts. No pointer needs to be
 * aligned beyond its type.
 */
#ifndef FLASH_CORE_SIMD_KERNELS_H
#define FLASH_CORE_SIMD_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Centroids in a subspace, and so bytes in one subspace's distance table. */
#define FLASH_CENTROIDS 16

/* Table entries have seven bits, so that two add up in a byte and 256 in 15 bits. */
#define FLASH_MAX_TABLE_ENTRY 127

/*
 * A code of B bytes (a multiple of 4) has 2B subspaces: byte i holds subspace i in its low
 * nibble and subspace B + i in its high one. A batch interleaves 16 codes, byte i of the code in
 * lane j lying at 16i + j. A group is two batches, whose lanes are the bits of a uint32_t.
 */
#define FLASH_BATCH_LANES 16
#define FLASH_GROUP_LANES 32

/*
 * A weight matrix is stored in panels of 64 rows. Within a panel come 4 columns of row 0, the
 * same 4 of row 1 and so on, then the next 4 columns. Weights have seven bits, so that two
 * products with unsigned bytes add up in 16.
 */
#define FLASH_PANEL_ROWS 64
#define FLASH_MAX_WEIGHT 63

/* Products with inputs of so many bits may wrap at 16. Without VNNI, wider sums take longer. */
#define FLASH_NARROW_BITS 6

typedef enum FlashSimdLevel
{
	FLASH_SIMD_AUTO,
	FLASH_SIMD_SCALAR,
	FLASH_SIMD_SSSE3,
	FLASH_SIMD_AVX2,
	FLASH_SIMD_AVX512,
	FLASH_SIMD_NEON,
} FlashSimdLevel;

typedef struct FlashKernels
{
	const char *name;
	bool multiplies_fast; /* enough for dense products to beat searches in a build */

	/*
	 * Sum the table entries that each code of a group picks. Returns the `wanted` lanes whose
	 * sum is below `bound`, at most INT16_MAX. `sums` has room for a group; only its wanted
	 * lanes are defined. The second batch is not read unless one of its lanes is wanted. A code
	 * of over 256 subspaces needs entries small enough for its sums to have 15 bits.
	 */
	uint32_t (*lookup)(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
					   int bound, uint16_t *sums);

	/* Build the table of distances from `code`: one row of each subspace's 16 x 16 square. */
	void (*pick_rows)(const uint8_t *sdt, const uint8_t *code, int code_bytes, uint8_t *table);

	/* Store `code` in one lane of a batch. */
	void (*put_code)(uint8_t *batch, int lane, const uint8_t *code, int code_bytes);

	/* Store a code in every lane of a batch, which is several times faster than lane by lane. */
	void (*put_batch)(uint8_t *batch, const uint8_t *const *codes, int code_bytes);

	/*
	 * Insert `keys` into an ascending pool of `size` keys (a multiple of 16), dropping the
	 * largest. Returns the position of the first even key, or `size` if there is none.
	 */
	int (*merge)(uint32_t *pool, int size, const uint32_t *keys, int count);

	/*
	 * Multiply each input by each row of weights, for `columns` a multiple of 4. Each input byte
	 * holds one number of up to `bits` bits. An input's products take flash_padded_rows() places,
	 * and those past `rows` may be overwritten.
	 */
	void (*multiply)(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows,
					 int columns, int32_t *products);

	/*
	 * The dot product of `query` with `bytes` bytes (a multiple of 16) of 4- or 8-bit levels.
	 * With 4 bits, byte i holds coordinates i and bytes + i.
	 */
	int32_t (*dot)(const int16_t *query, const uint8_t *levels, int bytes, int bits);

	/*
	 * Two stages of a rotation: the Hadamard transform of each four values of `source`, with one
	 * result going to each quarter of `target`.
	 */
	void (*butterflies)(const float *source, float *target, size_t quarter);
} FlashKernels;

/* The kernels of `level`, or NULL if this CPU cannot run them. */
extern const FlashKernels *flash_kernels(FlashSimdLevel level);

static inline int
flash_padded_rows(int rows)
{
	return (rows + FLASH_PANEL_ROWS - 1) / FLASH_PANEL_ROWS * FLASH_PANEL_ROWS;
}

/* Where the weight of (row, column) lies in a matrix of panels. */
static inline size_t
flash_weight_offset(int row, int column, int columns)
{
	size_t panel = (size_t) (row / FLASH_PANEL_ROWS) * FLASH_PANEL_ROWS * columns;

	return panel + (size_t) (column / 4 * FLASH_PANEL_ROWS + row % FLASH_PANEL_ROWS) * 4 +
		   column % 4;
}

#endif
