/* SSSE3 kernels. A register holds one code byte of a whole batch, or one subspace's table. */
#include "core/simd/levels.h"

#ifdef __x86_64__
#include "core/simd/x86.h"

#define TARGET __attribute__((target("ssse3")))

TARGET static inline uint32_t
lookup_batch(const uint8_t *table, const uint8_t *batch, int size, int bound, uint16_t *sums)
{
	const __m128i nibble = _mm_set1_epi8(15);
	__m128i pairs = _mm_setzero_si128();
	__m128i odd = pairs;

	for (int i = 0; i < size; i += 16)
	{
		__m128i codes = flash_load128(batch + i);
		__m128i low = _mm_and_si128(codes, nibble);
		__m128i high = _mm_and_si128(_mm_srli_epi16(codes, 4), nibble);
		__m128i both = _mm_add_epi8(_mm_shuffle_epi8(flash_load128(table + i), low),
									_mm_shuffle_epi8(flash_load128(table + size + i), high));

		pairs = _mm_add_epi16(pairs, both);
		odd = _mm_add_epi16(odd, _mm_srli_epi16(both, 8));
	}
	return flash_finish_batch(pairs, odd, bound, sums);
}

TARGET static uint32_t
lookup(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted, int bound,
	   uint16_t *sums)
{
	int size = code_bytes * FLASH_BATCH_LANES;
	uint32_t below = lookup_batch(table, group, size, bound, sums);

	if (wanted >> 16)
		below |= lookup_batch(table, group + size, size, bound, sums + 16) << 16;
	return below & wanted;
}

/* Four perfect shuffles transpose a square of 16 x 16 bytes. */
TARGET static inline void
put_square(uint8_t *batch, const uint8_t *const *codes, int first)
{
	__m128i rows[2][FLASH_BATCH_LANES];

	for (int i = 0; i < FLASH_BATCH_LANES; i++)
		rows[0][i] = flash_load128(codes[i] + first);
	for (int round = 0; round < 4; round++)
		for (int i = 0; i < 8; i++)
		{
			const __m128i *source = rows[round % 2];

			rows[1 - round % 2][2 * i] = _mm_unpacklo_epi8(source[i], source[i + 8]);
			rows[1 - round % 2][2 * i + 1] = _mm_unpackhi_epi8(source[i], source[i + 8]);
		}
	memcpy(batch + first * FLASH_BATCH_LANES, rows[0], sizeof(rows[0]));
}

/* The last square may overlap the one before it. */
TARGET void
flash_ssse3_put_batch(uint8_t *batch, const uint8_t *const *codes, int code_bytes)
{
	if (code_bytes < 16)
		flash_scalar_put_batch(batch, codes, code_bytes);
	else
		for (int end = 16; end < code_bytes + 16; end += 16)
			put_square(batch, codes, (end < code_bytes ? end : code_bytes) - 16);
}

/* One input against 16 rows of a panel. */
TARGET static inline void
multiply_strip(const uint8_t *input, const int8_t *strip, int columns, int32_t *products)
{
	__m128i sums[4] = {0};

	for (int column = 0; column < columns; column += 4, strip += 4 * FLASH_PANEL_ROWS)
	{
		__m128i quad = _mm_set1_epi32(flash_load32(input + column));

		for (int j = 0; j < 4; j++)
		{
			__m128i halves = _mm_maddubs_epi16(quad, flash_load128(strip + 16 * j));

			sums[j] = _mm_add_epi32(sums[j], _mm_madd_epi16(halves, _mm_set1_epi16(1)));
		}
	}
	memcpy(products, sums, sizeof(sums));
}

TARGET static void
multiply(const uint8_t *inputs, int count, int bits, const int8_t *weights, int rows, int columns,
		 int32_t *products)
{
	(void) bits;
	for (int row = 0; row < rows; row += 16)
		for (size_t i = 0; i < (size_t) count; i++)
			multiply_strip(inputs + i * columns, weights + flash_weight_offset(row, 0, columns),
						   columns, products + i * flash_padded_rows(rows) + row);
}

TARGET static int32_t
dot(const int16_t *query, const uint8_t *levels, int bytes, int bits)
{
	__m128i sums = _mm_setzero_si128();

	for (int i = 0; i < bytes; i += 8)
	{
		__m128i words =
			_mm_unpacklo_epi8(_mm_loadl_epi64((const __m128i *) (levels + i)), _mm_setzero_si128());

		if (bits == 4)
		{
			sums = _mm_add_epi32(
				sums, _mm_madd_epi16(_mm_srli_epi16(words, 4), flash_load128(query + bytes + i)));
			words = _mm_and_si128(words, _mm_set1_epi16(15));
		}
		sums = _mm_add_epi32(sums, _mm_madd_epi16(words, flash_load128(query + i)));
	}
	return flash_sum128(sums);
}

const FlashKernels flash_ssse3_kernels = {
	.name = "ssse3",
	.lookup = lookup,
	.pick_rows = flash_scalar_pick_rows,
	.put_code = flash_scalar_put_code,
	.put_batch = flash_ssse3_put_batch,
	.merge = flash_scalar_merge,
	.multiply = multiply,
	.dot = dot,
	.butterflies = flash_scalar_butterflies,
};
#endif
