/* Neighbour blocks: codes interleaved in batches of lanes (see kernels.h), and masks of lanes. */
#ifndef FLASH_CORE_CODING_BLOCK_H
#define FLASH_CORE_CODING_BLOCK_H

#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "core/coding/codebook.h"
#include "core/simd/kernels.h"

/* Greater than any distance in the graph. */
#define FLASH_FAR INT16_MAX

typedef uint16_t FlashGroupDistances[FLASH_GROUP_LANES];

static inline void
flash_block_put(const FlashKernels *kernels, uint8_t *block, int lane, const uint8_t *code,
				int code_bytes)
{
	int within = lane % FLASH_BATCH_LANES;

	kernels->put_code(block + (lane - within) * code_bytes, within, code, code_bytes);
}

/* Store `codes` in a block's first `count` lanes, and zeros in the rest of their last batch. */
static inline void
flash_block_fill(const FlashKernels *kernels, uint8_t *block, const uint8_t *const *codes,
				 int count, int code_bytes)
{
	static const uint8_t zeros[FLASH_MAX_CODE_BYTES];

	for (int first = 0; first < count; first += FLASH_BATCH_LANES)
	{
		const uint8_t *lanes[FLASH_BATCH_LANES];

		for (int i = 0; i < FLASH_BATCH_LANES; i++)
			lanes[i] = first + i < count ? codes[first + i] : zeros;
		kernels->put_batch(block + (size_t) first * code_bytes, lanes, code_bytes);
	}
}

static inline void
flash_block_get(const uint8_t *block, int lane, uint8_t *code, int code_bytes)
{
	int within = lane % FLASH_BATCH_LANES;

	block += (lane - within) * code_bytes + within;
	for (int i = 0; i < code_bytes; i++)
		code[i] = block[i * FLASH_BATCH_LANES];
}

/* Copy out the codes of a block's first `count` lanes, one after another. */
static inline void
flash_block_get_all(const FlashKernels *kernels, const uint8_t *block, int count, uint8_t *codes,
					int code_bytes)
{
	const int side = FLASH_BATCH_LANES;

	for (int lane = 0; lane < count && code_bytes < side; lane++)
		flash_block_get(block, lane, codes + lane * code_bytes, code_bytes);

	/* Interleaving a square of bytes is its own inverse. The last may overlap the one before. */
	for (int first = 0; first < count && code_bytes >= side; first += side)
		for (int end = side; end < code_bytes + side; end += side)
		{
			int byte = (end < code_bytes ? end : code_bytes) - side;
			const uint8_t *rows[FLASH_BATCH_LANES];
			uint8_t square[FLASH_BATCH_LANES][FLASH_BATCH_LANES];

			for (int i = 0; i < side; i++)
				rows[i] = block + first * code_bytes + (byte + i) * side;
			kernels->put_batch((uint8_t *) square, rows, side);
			for (int i = 0; i < side && first + i < count; i++)
				memcpy(codes + (first + i) * code_bytes + byte, square[i], side);
		}
}

/* The first `count` lanes of a group, or all of them. */
static inline uint32_t
flash_first_lanes(int count)
{
	return count >= FLASH_GROUP_LANES ? UINT32_MAX : (UINT32_C(1) << count) - 1;
}

static inline bool
flash_lane_is_set(const uint32_t *masks, int lane)
{
	return (masks[lane / FLASH_GROUP_LANES] >> lane % FLASH_GROUP_LANES) & 1;
}

static inline void
flash_set_lane(uint32_t *masks, int lane, bool value)
{
	uint32_t *mask = &masks[lane / FLASH_GROUP_LANES];
	int shift = lane % FLASH_GROUP_LANES;

	*mask = (*mask & ~(UINT32_C(1) << shift)) | (uint32_t) value << shift;
}

/* Remove the lowest lane from a mask, and return it. */
static inline int
flash_take_lane(uint32_t *lanes)
{
	int lane = __builtin_ctz(*lanes);

	*lanes &= *lanes - 1;
	return lane;
}

/* The lanes of a group in which `a` is less than `b`. Distances have 15 bits. */
static inline uint32_t
flash_lanes_less(const uint16_t *a, const uint16_t *b)
{
	uint32_t lanes = 0;

#ifdef __SSE2__
	for (int i = 0; i < FLASH_GROUP_LANES; i += 16)
	{
		const __m128i *left = (const __m128i *) (a + i);
		const __m128i *right = (const __m128i *) (b + i);
		__m128i first = _mm_cmplt_epi16(_mm_loadu_si128(left), _mm_loadu_si128(right));
		__m128i second = _mm_cmplt_epi16(_mm_loadu_si128(left + 1), _mm_loadu_si128(right + 1));

		lanes |= (uint32_t) _mm_movemask_epi8(_mm_packs_epi16(first, second)) << i;
	}
#else
	for (int i = 0; i < FLASH_GROUP_LANES; i++)
		lanes |= (uint32_t) (a[i] < b[i]) << i;
#endif
	return lanes;
}

static inline void
flash_fill_group(uint16_t *values, uint16_t value)
{
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		values[lane] = value;
}

static inline uint32_t
flash_lanes_below(const uint16_t *distances, int bound)
{
	uint16_t bounds[FLASH_GROUP_LANES];

	flash_fill_group(bounds, (uint16_t) bound);
	return flash_lanes_less(distances, bounds);
}

#endif
