/* AVX-512 kernels. A register holds four code bytes of a whole batch, or four subspaces' tables. */
#include "core/simd/levels.h"

#ifdef __x86_64__
#include "core/simd/multiply.h"
#include "core/simd/x86.h"

#define TARGET __attribute__((target("avx512f,avx512bw,avx512vl")))
#define TARGET_VNNI __attribute__((target("avx512f,avx512bw,avx512vl,avx512vnni")))

/* A tile's sums take half of the 32 registers. */
#define STRIP_VECTORS 4
#define TILE_INPUTS 4

typedef struct BatchSums
{
	__m512i pairs;
	__m512i odd;
} BatchSums;

TARGET static inline void
accumulate(BatchSums *sums, const uint8_t *bytes, __m512i low_tables, __m512i high_tables)
{
	const __m512i nibble = _mm512_set1_epi8(15);
	__m512i codes = _mm512_loadu_si512(bytes);
	__m512i low = _mm512_and_si512(codes, nibble);
	__m512i high = _mm512_and_si512(_mm512_srli_epi16(codes, 4), nibble);
	__m512i both = _mm512_add_epi8(_mm512_shuffle_epi8(low_tables, low),
								   _mm512_shuffle_epi8(high_tables, high));

	sums->pairs = _mm512_add_epi16(sums->pairs, both);
	sums->odd = _mm512_add_epi16(sums->odd, _mm512_srli_epi16(both, 8));
}

TARGET static inline __m128i
fold_words(__m512i words)
{
	__m256i half =
		_mm256_add_epi16(_mm512_castsi512_si256(words), _mm512_extracti64x4_epi64(words, 1));

	return _mm_add_epi16(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
}

TARGET static uint32_t
lookup(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted, int bound,
	   uint16_t *sums)
{
	int size = code_bytes * FLASH_BATCH_LANES;
	BatchSums first = {0};
	BatchSums second = {0};
	uint32_t below;

	for (int i = 0; i < size; i += 64)
	{
		__m512i low_tables = _mm512_loadu_si512(table + i);
		__m512i high_tables = _mm512_loadu_si512(table + size + i);

		accumulate(&first, group + i, low_tables, high_tables);
		if (wanted >> 16)
			accumulate(&second, group + size + i, low_tables, high_tables);
	}
	below = flash_finish_batch(fold_words(first.pairs), fold_words(first.odd), bound, sums);
	below |= flash_finish_batch(fold_words(second.pairs), fold_words(second.odd), bound, sums + 16)
			 << 16;
	return below & wanted;
}

/* Four code bytes at a time: each is spread over its 16 lanes, and a mask keeps one of them. */
TARGET static void
put_code(uint8_t *batch, int lane, const uint8_t *code, int code_bytes)
{
	const __m512i spread =
		_mm512_set_epi64(0x0303030303030303, 0x0303030303030303, 0x0202020202020202,
						 0x0202020202020202, 0x0101010101010101, 0x0101010101010101, 0, 0);
	__mmask64 mask = UINT64_C(0x0001000100010001) << lane;

	for (int i = 0; i < code_bytes; i += 4, batch += 64)
	{
		__m512i quad = _mm512_set1_epi32(flash_load32(code + i));

		_mm512_storeu_si512(
			batch, _mm512_mask_shuffle_epi8(_mm512_loadu_si512(batch), mask, quad, spread));
	}
}

/* Whole registers are stored, as lookup() would otherwise wait for the parts to reach the cache. */
TARGET static void
pick_rows(const uint8_t *sdt, const uint8_t *code, int code_bytes, uint8_t *table)
{
	const size_t row = FLASH_CENTROIDS;

	for (int shift = 0; shift <= 4; shift += 4)
		for (int i = 0; i < code_bytes; i += 4, sdt += 4 * row * row, table += 4 * row)
		{
			uint32_t starts = ((uint32_t) flash_load32(code + i) >> shift & 0x0f0f0f0f) * row;
			__m512i rows = _mm512_castsi128_si512(flash_load128(sdt + (starts & 0xff)));

			rows =
				_mm512_inserti32x4(rows, flash_load128(sdt + row * row + (starts >> 8 & 0xff)), 1);
			rows = _mm512_inserti32x4(
				rows, flash_load128(sdt + 2 * row * row + (starts >> 16 & 0xff)), 2);
			rows = _mm512_inserti32x4(rows, flash_load128(sdt + 3 * row * row + (starts >> 24)), 3);
			_mm512_storeu_si512(table, rows);
		}
}

/*
 * Transpose a square of 16 x 16 bytes, which fills four registers: first words between them, then
 * bytes within each quarter, then words between the quarters.
 */
TARGET static inline void
put_square(uint8_t *batch, const uint8_t *const *codes, int first)
{
	const __m512i by_byte =
		_mm512_broadcast_i32x4(_mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15));
	const __m512i by_word = _mm512_setr_epi32(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
	__m512i rows[2][4];

	for (int i = 0; i < 4; i++)
	{
		rows[0][i] = _mm512_castsi128_si512(flash_load128(codes[i] + first));
		rows[0][i] = _mm512_inserti32x4(rows[0][i], flash_load128(codes[4 + i] + first), 1);
		rows[0][i] = _mm512_inserti32x4(rows[0][i], flash_load128(codes[8 + i] + first), 2);
		rows[0][i] = _mm512_inserti32x4(rows[0][i], flash_load128(codes[12 + i] + first), 3);
	}
	for (int round = 0; round < 2; round++)
		for (int i = 0; i < 2; i++)
		{
			rows[1 - round][2 * i] = _mm512_unpacklo_epi32(rows[round][i], rows[round][i + 2]);
			rows[1 - round][2 * i + 1] = _mm512_unpackhi_epi32(rows[round][i], rows[round][i + 2]);
		}
	for (int i = 0; i < 4; i++)
		_mm512_storeu_si512(
			batch + (first + 4 * i) * FLASH_BATCH_LANES,
			_mm512_permutexvar_epi32(by_word, _mm512_shuffle_epi8(rows[0][i], by_byte)));
}

/* The last square may overlap the one before it. */
TARGET static void
put_batch(uint8_t *batch, const uint8_t *const *codes, int code_bytes)
{
	if (code_bytes < 16)
		flash_scalar_put_batch(batch, codes, code_bytes);
	else
		for (int end = 16; end < code_bytes + 16; end += 16)
			put_square(batch, codes, (end < code_bytes ? end : code_bytes) - 16);
}

/* The method is the AVX2 kernel's. */
TARGET static int
merge(uint32_t *pool, int size, const uint32_t *keys, int count)
{
	for (int k = 0; k < count; k++)
	{
		__m512i key = _mm512_set1_epi32((int32_t) keys[k]);
		__m512i carried = _mm512_setzero_si512();

		for (int i = flash_unchanged_keys(pool, size, keys[k]); i < size; i += 16)
		{
			__m512i current = _mm512_loadu_si512(pool + i);
			__m512i before = _mm512_alignr_epi32(current, carried, 15);

			_mm512_storeu_si512(pool + i, _mm512_min_epu32(_mm512_max_epu32(before, key), current));
			carried = current;
		}
	}
	for (int i = 0; i < size; i += 16)
	{
		__mmask16 even =
			_mm512_testn_epi32_mask(_mm512_loadu_si512(pool + i), _mm512_set1_epi32(1));

		if (even != 0)
			return i + __builtin_ctz(even);
	}
	return size;
}

/* Add the products of `quads` times four columns, which are summed in 16 bits first. */
TARGET FLASH_ALWAYS_INLINE void
add_quads(FlashTile tile, int count, size_t column, int quads, __m512i sums[][STRIP_VECTORS])
{
	const int8_t *strip = tile.strip + column * FLASH_PANEL_ROWS;

#pragma GCC unroll 4
	for (int i = 0; i < count; i++)
#pragma GCC unroll 4
		for (int j = 0; j < STRIP_VECTORS; j++)
		{
			__m512i pairs = _mm512_setzero_si512();

#pragma GCC unroll 4
			for (int quad = 0; quad < quads; quad++)
				pairs = _mm512_add_epi16(
					pairs,
					_mm512_maddubs_epi16(_mm512_set1_epi32(flash_load32(
											 tile.inputs + i * tile.columns + column + 4 * quad)),
										 _mm512_loadu_si512(strip + quad * FLASH_QUAD_STRIDE +
															j * sizeof(__m512i))));
			sums[i][j] =
				_mm512_add_epi32(sums[i][j], _mm512_madd_epi16(pairs, _mm512_set1_epi16(1)));
		}
}

TARGET FLASH_ALWAYS_INLINE void
store_sums(FlashTile tile, int count, __m512i sums[][STRIP_VECTORS])
{
#pragma GCC unroll 4
	for (int i = 0; i < count; i++)
#pragma GCC unroll 4
		for (int j = 0; j < STRIP_VECTORS; j++)
			_mm512_storeu_si512(tile.products + i * tile.rows + 16 * j, sums[i][j]);
}

TARGET FLASH_ALWAYS_INLINE void
multiply_tile(FlashTile tile, int count)
{
	__m512i sums[TILE_INPUTS][STRIP_VECTORS] = {0};
	size_t column = 0;

	for (; column < tile.narrow_columns; column += 16)
		add_quads(tile, count, column, 4, sums);
	for (; column < tile.columns; column += 4)
		add_quads(tile, count, column, 1, sums);
	store_sums(tile, count, sums);
}

TARGET static void
multiply(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows, int columns,
		 int32_t *products)
{
	flash_multiply_tiles(inputs, count, bits, weights, rows, columns, products, TILE_INPUTS,
						 16 * STRIP_VECTORS, multiply_tile);
}

TARGET_VNNI FLASH_ALWAYS_INLINE void
multiply_tile_vnni(FlashTile tile, int count)
{
	__m512i sums[TILE_INPUTS][STRIP_VECTORS] = {0};

	for (size_t column = 0; column < tile.columns; column += 4, tile.strip += FLASH_QUAD_STRIDE)
#pragma GCC unroll 4
		for (int i = 0; i < count; i++)
#pragma GCC unroll 4
			for (int j = 0; j < STRIP_VECTORS; j++)
				sums[i][j] = _mm512_dpbusd_epi32(
					sums[i][j],
					_mm512_set1_epi32(flash_load32(tile.inputs + i * tile.columns + column)),
					_mm512_loadu_si512(tile.strip + j * sizeof(__m512i)));
	store_sums(tile, count, sums);
}

TARGET_VNNI static void
multiply_vnni(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows,
			  int columns, int32_t *products)
{
	flash_multiply_tiles(inputs, count, bits, weights, rows, columns, products, TILE_INPUTS,
						 16 * STRIP_VECTORS, multiply_tile_vnni);
}

const FlashKernels flash_avx512_kernels = {
	.name = "avx512",
	.multiplies_fast = true,
	.lookup = lookup,
	.pick_rows = pick_rows,
	.put_code = put_code,
	.put_batch = put_batch,
	.merge = merge,
	.multiply = multiply,
	.dot = flash_avx2_dot,
	.butterflies = flash_scalar_butterflies,
};

const FlashKernels flash_avx512_vnni_kernels = {
	.name = "avx512",
	.multiplies_fast = true,
	.lookup = lookup,
	.pick_rows = pick_rows,
	.put_code = put_code,
	.put_batch = put_batch,
	.merge = merge,
	.multiply = multiply_vnni,
	.dot = flash_avx2_dot,
	.butterflies = flash_scalar_butterflies,
};
#endif
