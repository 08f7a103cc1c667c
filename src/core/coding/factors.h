/*
 * The two numbers that end a direction code or an offset code: the length of what was coded, and
 * the factor that makes the code's product with that very vector exact. The correction is that of
 * RaBitQ (Gao and Long, 2024).
 *
 * The lookup kernel takes their four bytes for eight more subspaces, whose tables are zero. So a
 * block of such codes is laid out, copied and measured like any other.
 */
#ifndef FLASH_CORE_CODING_FACTORS_H
#define FLASH_CORE_CODING_FACTORS_H

#include "core/coding/codebook.h"
#include "core/coding/minifloat.h"

#define FLASH_FACTOR_BYTES 4

static inline void
flash_put_factors(uint8_t *code, int code_bytes, float length, float factor)
{
	int32_t packed[] = {flash_minifloat_pack(FLASH_LENGTHS, length),
						flash_minifloat_pack(FLASH_LENGTHS, factor)};

	for (int i = 0; i < FLASH_FACTOR_BYTES; i++)
		code[code_bytes - FLASH_FACTOR_BYTES + i] = (uint8_t) (packed[i / 2] >> 8 * (i % 2));
}

/* Of a lone code, with a `stride` of 1, or of one lane of a batch, with FLASH_BATCH_LANES. */
static inline int32_t
flash_packed_length(const uint8_t *code, int code_bytes, size_t stride)
{
	return code[(code_bytes - 4) * stride] | code[(code_bytes - 3) * stride] << 8;
}

static inline int32_t
flash_packed_factor(const uint8_t *code, int code_bytes, size_t stride)
{
	return code[(code_bytes - 2) * stride] | code[(code_bytes - 1) * stride] << 8;
}

/* Make room for the factors' subspaces in a table that has `size` bytes for each of the others. */
static inline void
flash_pad_table(uint8_t *table, int code_bytes, size_t size)
{
	size_t used = (code_bytes - FLASH_FACTOR_BYTES) * size;
	size_t half = code_bytes * size;

	memmove(table + half, table + used, used);
	memset(table + used, 0, half - used);
	memset(table + half + used, 0, half - used);
}

/* The factors of a group's lanes. Those of a batch that is not wanted are left zero. */
typedef struct FlashGroupFactors
{
	uint16_t lengths[FLASH_GROUP_LANES];
	uint16_t factors[FLASH_GROUP_LANES];
} FlashGroupFactors;

static inline void
flash_read_factors(const uint8_t *group, int code_bytes, uint32_t wanted,
				   FlashGroupFactors *restrict read)
{
	*read = (FlashGroupFactors){0};
	for (int first = 0; wanted != 0; first += FLASH_BATCH_LANES, wanted >>= FLASH_BATCH_LANES)
#pragma omp simd
		for (int lane = 0; lane < FLASH_BATCH_LANES; lane++)
		{
			const uint8_t *code = group + (size_t) first * code_bytes + lane;

			read->lengths[first + lane] =
				(uint16_t) flash_packed_length(code, code_bytes, FLASH_BATCH_LANES);
			read->factors[first + lane] =
				(uint16_t) flash_packed_factor(code, code_bytes, FLASH_BATCH_LANES);
		}
}

#endif
