/* AVX2 kernels. A register holds two code bytes of a whole batch, or two subspaces' tables. */
#include "core/simd/levels.h"

#ifdef __x86_64__
#include "core/base/arithmetic.h"
#include "core/simd/multiply.h"
#include "core/simd/x86.h"

#define TARGET __attribute__((target("avx2")))
#define TARGET_VNNI __attribute__((target("avx2,avxvnni")))

/* A tile's sums take half of the 16 registers. */
#define STRIP_VECTORS 4
#define TILE_INPUTS 2

/* The same where sums have 16 bits. They hold the products of so many columns of four bits. */
#define WORD_VECTORS 2
#define WORD_INPUTS 4
#define NIBBLE_RUN 64

/* GCC copies a sum in each round of a loop, unless it has the type of its additions. */
typedef uint16_t Words __attribute__((vector_size(sizeof(__m256i))));

typedef struct BatchSums
{
	__m256i pairs;
	__m256i odd;
} BatchSums;

TARGET static inline __m256i
load(const void *source)
{
	return _mm256_loadu_si256((const __m256i *) source);
}

TARGET static inline __m128i
fold_words(__m256i words)
{
	return _mm_add_epi16(_mm256_castsi256_si128(words), _mm256_extracti128_si256(words, 1));
}

TARGET static inline void
accumulate(BatchSums *sums, const uint8_t *bytes, __m256i low_tables, __m256i high_tables)
{
	const __m256i nibble = _mm256_set1_epi8(15);
	__m256i codes = load(bytes);
	__m256i low = _mm256_and_si256(codes, nibble);
	__m256i high = _mm256_and_si256(_mm256_srli_epi16(codes, 4), nibble);
	__m256i both = _mm256_add_epi8(_mm256_shuffle_epi8(low_tables, low),
								   _mm256_shuffle_epi8(high_tables, high));

	sums->pairs = _mm256_add_epi16(sums->pairs, both);
	sums->odd = _mm256_add_epi16(sums->odd, _mm256_srli_epi16(both, 8));
}

TARGET static uint32_t
lookup(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted, int bound,
	   uint16_t *sums)
{
	size_t size = (size_t) code_bytes * FLASH_BATCH_LANES;
	BatchSums first = {0};
	BatchSums second = {0};
	uint32_t below;

	for (size_t i = 0; i < size; i += 32)
	{
		__m256i low_tables = load(table + i);
		__m256i high_tables = load(table + size + i);

		accumulate(&first, group + i, low_tables, high_tables);
		if (wanted >> 16)
			accumulate(&second, group + size + i, low_tables, high_tables);
	}
	below = flash_finish_batch(fold_words(first.pairs), fold_words(first.odd), bound, sums);
	below |= flash_finish_batch(fold_words(second.pairs), fold_words(second.odd), bound, sums + 16)
			 << 16;
	return below & wanted;
}

TARGET static void
pick_rows(const uint8_t *sdt, const uint8_t *code, int code_bytes, uint8_t *table)
{
	const size_t row = FLASH_CENTROIDS;

	for (int shift = 0; shift <= 4; shift += 4)
		for (int i = 0; i < code_bytes; i += 4)
		{
			uint32_t starts = ((uint32_t) flash_load32(code + i) >> shift & 0x0f0f0f0f) * row;

			for (int pair = 0; pair < 2;
				 pair++, starts >>= 16, sdt += 2 * row * row, table += 2 * row)
				_mm256_storeu_si256(
					(__m256i *) table,
					_mm256_setr_m128i(flash_load128(sdt + (starts & 0xff)),
									  flash_load128(sdt + row * row + (starts >> 8 & 0xff))));
		}
}

/* After an insertion, position i holds min(max(pool[i - 1], key), pool[i]): no search is needed. */
TARGET static int
merge(uint32_t *pool, int size, const uint32_t *keys, int count)
{
	const __m256i rotate = _mm256_setr_epi32(7, 0, 1, 2, 3, 4, 5, 6);

	for (int k = 0; k < count; k++)
	{
		__m256i key = _mm256_set1_epi32((int32_t) keys[k]);
		__m256i carried = _mm256_setzero_si256();

		for (int i = flash_unchanged_keys(pool, size, keys[k]); i < size; i += 8)
		{
			__m256i current = load(pool + i);
			__m256i rotated = _mm256_permutevar8x32_epi32(current, rotate);
			__m256i before = _mm256_blend_epi32(rotated, carried, 1);

			_mm256_storeu_si256((__m256i *) (pool + i),
								_mm256_min_epu32(_mm256_max_epu32(before, key), current));
			carried = rotated;
		}
	}
	for (int i = 0; i < size; i += 8)
	{
		int odd = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_slli_epi32(load(pool + i), 31)));

		if (odd != 0xff)
			return i + __builtin_ctz(~odd);
	}
	return size;
}

TARGET FLASH_ALWAYS_INLINE __m256i
multiply_pairs(FlashTile tile, int input, size_t column, int vector)
{
	return _mm256_maddubs_epi16(
		_mm256_set1_epi32(flash_load32(tile.inputs + input * tile.columns + column)),
		load(tile.strip + column * FLASH_PANEL_ROWS + vector * sizeof(__m256i)));
}

TARGET static inline __m256i
add_pairs(__m256i words)
{
	return _mm256_madd_epi16(words, _mm256_set1_epi16(1));
}

TARGET FLASH_ALWAYS_INLINE void
store_sums(FlashTile tile, int count, __m256i sums[][STRIP_VECTORS])
{
#pragma GCC unroll 4
	for (int i = 0; i < count; i++)
#pragma GCC unroll 4
		for (int j = 0; j < STRIP_VECTORS; j++)
			_mm256_storeu_si256((__m256i *) (tile.products + i * tile.rows + 8 * j), sums[i][j]);
}

TARGET FLASH_ALWAYS_INLINE void
multiply_tile(FlashTile tile, int count)
{
	__m256i sums[TILE_INPUTS][STRIP_VECTORS] = {0};

	for (size_t column = 0; column < tile.columns; column += 4)
#pragma GCC unroll 4
		for (int i = 0; i < count; i++)
#pragma GCC unroll 4
			for (int j = 0; j < STRIP_VECTORS; j++)
				sums[i][j] =
					_mm256_add_epi32(sums[i][j], add_pairs(multiply_pairs(tile, i, column, j)));
	store_sums(tile, count, sums);
}

/*
 * Sum the products of some columns in 16 bits, and add them to those of the columns before. With
 * such sums alone in the registers, a tile can be twice as tall, and so reads half as many weights.
 */
TARGET FLASH_ALWAYS_INLINE void
multiply_run(FlashTile tile, int count, size_t first, size_t length)
{
	Words pairs[WORD_INPUTS][WORD_VECTORS] = {0};

#pragma GCC unroll 16
	for (size_t column = 0; column < length; column += 4)
#pragma GCC unroll 4
		for (int i = 0; i < count; i++)
#pragma GCC unroll 4
			for (int j = 0; j < WORD_VECTORS; j++)
				pairs[i][j] += (Words) multiply_pairs(tile, i, first + column, j);
#pragma GCC unroll 4
	for (int i = 0; i < count; i++)
#pragma GCC unroll 4
		for (int j = 0; j < WORD_VECTORS; j++)
		{
			__m256i *place = (__m256i *) (tile.products + i * tile.rows + 8 * j);
			__m256i sums = add_pairs((__m256i) pairs[i][j]);

			_mm256_storeu_si256(place, first == 0 ? sums : _mm256_add_epi32(sums, load(place)));
		}
}

TARGET FLASH_ALWAYS_INLINE void
multiply_nibble_tile(FlashTile tile, int count)
{
	for (size_t first = 0; first < tile.columns; first += NIBBLE_RUN)
		multiply_run(tile, count, first, FLASH_MIN(NIBBLE_RUN, tile.columns - first));
}

TARGET FLASH_ALWAYS_INLINE void
multiply_narrow_tile(FlashTile tile, int count)
{
	multiply_run(tile, count, 0, tile.columns);
}

TARGET static void
multiply(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows, int columns,
		 int32_t *products)
{
	if (bits <= 4)
		flash_multiply_tiles(inputs, count, bits, weights, rows, columns, products, WORD_INPUTS,
							 8 * WORD_VECTORS, multiply_nibble_tile);
	else if (bits == FLASH_NARROW_BITS)
		flash_multiply_tiles(inputs, count, bits, weights, rows, columns, products, WORD_INPUTS,
							 8 * WORD_VECTORS, multiply_narrow_tile);
	else
		flash_multiply_tiles(inputs, count, bits, weights, rows, columns, products, TILE_INPUTS,
							 8 * STRIP_VECTORS, multiply_tile);
}

TARGET_VNNI FLASH_ALWAYS_INLINE void
multiply_tile_vnni(FlashTile tile, int count)
{
	__m256i sums[TILE_INPUTS][STRIP_VECTORS] = {0};

	for (size_t column = 0; column < tile.columns; column += 4, tile.strip += FLASH_QUAD_STRIDE)
#pragma GCC unroll 4
		for (int i = 0; i < count; i++)
#pragma GCC unroll 4
			for (int j = 0; j < STRIP_VECTORS; j++)
				sums[i][j] = _mm256_dpbusd_avx_epi32(
					sums[i][j],
					_mm256_set1_epi32(flash_load32(tile.inputs + i * tile.columns + column)),
					load(tile.strip + j * sizeof(__m256i)));
	store_sums(tile, count, sums);
}

TARGET_VNNI static void
multiply_vnni(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows,
			  int columns, int32_t *products)
{
	flash_multiply_tiles(inputs, count, bits, weights, rows, columns, products, TILE_INPUTS,
						 8 * STRIP_VECTORS, multiply_tile_vnni);
}

TARGET int32_t
flash_avx2_dot(const int16_t *query, const uint8_t *levels, int bytes, int bits)
{
	__m256i sums = _mm256_setzero_si256();

	for (int i = 0; i < bytes; i += 16)
	{
		__m256i words = _mm256_cvtepu8_epi16(flash_load128(levels + i));

		if (bits == 4)
		{
			sums = _mm256_add_epi32(
				sums, _mm256_madd_epi16(_mm256_srli_epi16(words, 4), load(query + bytes + i)));
			words = _mm256_and_si256(words, _mm256_set1_epi16(15));
		}
		sums = _mm256_add_epi32(sums, _mm256_madd_epi16(words, load(query + i)));
	}
	return flash_sum128(
		_mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1)));
}

/* The sums and the differences of the neighbours in `a` and `b`, by halves of a register. */
TARGET static inline void
butterfly(__m256 a, __m256 b, __m256 *sums, __m256 *differences)
{
	__m256 even = _mm256_shuffle_ps(a, b, _MM_SHUFFLE(2, 0, 2, 0));
	__m256 odd = _mm256_shuffle_ps(a, b, _MM_SHUFFLE(3, 1, 3, 1));

	*sums = _mm256_add_ps(even, odd);
	*differences = _mm256_sub_ps(even, odd);
}

/* Compilers shuffle across the halves for this, which takes nearly three times as long. */
TARGET static void
butterflies(const float *source, float *target, size_t quarter)
{
	if (quarter % 8 != 0)
	{
		flash_scalar_butterflies(source, target, quarter);
		return;
	}
	for (size_t i = 0; i < quarter; i += 8, source += 32)
	{
		__m256 fours[4];
		__m256 pairs[4];

		for (size_t j = 0; j < 4; j++)
			fours[j] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(source + 4 * j)),
											_mm_loadu_ps(source + 16 + 4 * j), 1);
		butterfly(fours[0], fours[1], &pairs[0], &pairs[2]);
		butterfly(fours[2], fours[3], &pairs[1], &pairs[3]);
		butterfly(pairs[0], pairs[1], &fours[0], &fours[2]);
		butterfly(pairs[2], pairs[3], &fours[1], &fours[3]);
		for (size_t j = 0; j < 4; j++)
			_mm256_storeu_ps(target + quarter * j + i, fours[j]);
	}
}

const FlashKernels flash_avx2_kernels = {
	.name = "avx2",
	.multiplies_fast = true,
	.lookup = lookup,
	.pick_rows = pick_rows,
	.put_code = flash_scalar_put_code,
	.put_batch = flash_ssse3_put_batch,
	.merge = merge,
	.multiply = multiply,
	.dot = flash_avx2_dot,
	.butterflies = butterflies,
};

const FlashKernels flash_avx2_vnni_kernels = {
	.name = "avx2",
	.multiplies_fast = true,
	.lookup = lookup,
	.pick_rows = pick_rows,
	.put_code = flash_scalar_put_code,
	.put_batch = flash_ssse3_put_batch,
	.merge = merge,
	.multiply = multiply_vnni,
	.dot = flash_avx2_dot,
	.butterflies = butterflies,
};
#endif
