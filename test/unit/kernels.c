/* Every kernel set that this CPU can run, against the layouts' definitions and the scalar set. */
#include <string.h>

#include "core/coding/block.h"
#include "core/coding/codebook.h"
#include "core/simd/levels.h"
#include "support/host.h"
#include "support/tap.h"
#include "support/vectors.h"

#define MAX_QUERY_LEVEL 16383

/* Every buffer has its exact size, so that ASan sees a kernel stray. */
static uint64_t random_state = 1;
static const FlashKernels *const scalar = &flash_scalar_kernels;

static int
below(int limit)
{
	return flash_random_below(&random_state, limit);
}

/* Round 0 has every byte at its largest, round 1 at zero, and later ones at random. */
static uint8_t *
make_bytes(size_t size, int mask, int round)
{
	uint8_t *bytes = flash_random_bytes(&random_state, size, mask);

	return round < 2 ? memset(bytes, round == 0 ? mask : 0, size) : bytes;
}

static void
check_lookup(const FlashKernels *kernels, int code_bytes, uint32_t wanted, int round)
{
	size_t lanes = wanted >> FLASH_BATCH_LANES ? FLASH_GROUP_LANES : FLASH_BATCH_LANES;
	uint8_t *table = make_bytes(flash_table_size(code_bytes), FLASH_MAX_TABLE_ENTRY, round);
	uint8_t *group = make_bytes(lanes * code_bytes, UINT8_MAX, round == 3 ? 0 : 2);
	int truth[FLASH_GROUP_LANES] = {0};
	uint8_t code[FLASH_MAX_CODE_BYTES];

	for (size_t i = 0; i < flash_table_size(code_bytes); i++)
		table[i] = FLASH_MIN(table[i], (INT16_MAX - 1) / (2 * code_bytes));
	for (int lane = 0; lane < (int) lanes; lane++)
	{
		flash_block_get(group, lane, code, code_bytes);
		truth[lane] = flash_code_distance(table, code, code_bytes);
	}
	for (int i = 0; i < 4; i++)
	{
		int bound = (int[]){0, truth[0], truth[0] + 1, INT16_MAX}[i];
		uint16_t sums[FLASH_GROUP_LANES];
		uint32_t found = kernels->lookup(table, group, code_bytes, wanted, bound, sums);

		for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		{
			bool is_wanted = wanted >> lane & 1;

			EXPECT(!is_wanted || sums[lane] == truth[lane]);
			EXPECT((found >> lane & 1) == (is_wanted && truth[lane] < bound));
		}
	}
	flash_free(table);
	flash_free(group);
}

static void
test_lookup(const FlashKernels *kernels)
{
	for (int code_bytes = 4; code_bytes <= FLASH_MAX_CODE_BYTES; code_bytes += 4)
		for (int round = 0; round < 4; round++)
		{
			uint32_t some = (uint32_t) flash_random(&random_state);
			uint32_t masks[] = {UINT32_MAX, 0, 1, 1U << 16, 1U << 31, some, some & 0xffff};

			for (int i = 0; i < LENGTH(masks); i++)
				check_lookup(kernels, code_bytes, masks[i], round);
		}
}

static void
test_pick_rows(const FlashKernels *kernels)
{
	for (int code_bytes = 4; code_bytes <= FLASH_MAX_CODE_BYTES; code_bytes += 4)
	{
		size_t size = flash_table_size(code_bytes);
		uint8_t *sdt = make_bytes(size * FLASH_CENTROIDS, FLASH_MAX_TABLE_ENTRY, 2);

		for (int round = 0; round < 4; round++)
		{
			uint8_t *code = make_bytes(code_bytes, UINT8_MAX, round);
			uint8_t *table = flash_alloc(size);

			kernels->pick_rows(sdt, code, code_bytes, table);
			for (int s = 0; s < 2 * code_bytes; s++)
			{
				int centroid = s < code_bytes ? code[s] & 15 : code[s - code_bytes] >> 4;

				EXPECT(memcmp(table + s * 16, sdt + (s * 16 + centroid) * 16, 16) == 0);
			}
		}
		flash_free(sdt);
	}
}

static void
test_put_code(const FlashKernels *kernels)
{
	for (int code_bytes = 4; code_bytes <= FLASH_MAX_CODE_BYTES; code_bytes += 4)
	{
		size_t size = (size_t) FLASH_BATCH_LANES * code_bytes;
		uint8_t *batch = make_bytes(size, UINT8_MAX, 2);
		uint8_t *wanted = memcpy(flash_alloc(size), batch, size);

		for (int lane = 0; lane < FLASH_BATCH_LANES; lane++)
		{
			uint8_t *code = make_bytes(code_bytes, UINT8_MAX, below(6));

			kernels->put_code(batch, lane, code, code_bytes);
			for (int i = 0; i < code_bytes; i++)
				wanted[i * FLASH_BATCH_LANES + lane] = code[i];
			EXPECT(memcmp(batch, wanted, size) == 0);
		}
	}
}

static void
test_put_batch(const FlashKernels *kernels)
{
	for (int code_bytes = 4; code_bytes <= FLASH_MAX_CODE_BYTES; code_bytes += 4)
	{
		size_t size = (size_t) FLASH_BATCH_LANES * code_bytes;
		uint8_t *batch = make_bytes(size, UINT8_MAX, 2);
		uint8_t *wanted = flash_alloc(size);
		const uint8_t *codes[FLASH_BATCH_LANES];

		for (int lane = 0; lane < FLASH_BATCH_LANES; lane++)
		{
			codes[lane] = make_bytes(code_bytes, UINT8_MAX, 2);
			scalar->put_code(wanted, lane, codes[lane], code_bytes);
		}
		kernels->put_batch(batch, codes, code_bytes);
		EXPECT(memcmp(batch, wanted, size) == 0);
	}
}

static void
insert_plainly(uint32_t *pool, int size, uint32_t key)
{
	int position = size;

	for (; position > 0 && pool[position - 1] > key; position--)
		if (position < size)
			pool[position] = pool[position - 1];
	if (position < size)
		pool[position] = key;
}

/* Keys are random within `mask`, so a narrow one gives ties; the bits of `always` are set. */
static void
check_merge(const FlashKernels *kernels, int size, uint32_t mask, uint32_t always)
{
	size_t bytes = sizeof(uint32_t) * size;
	uint32_t *pool = memset(flash_alloc(bytes), 0xff, bytes);
	uint32_t *wanted = memset(flash_alloc(bytes), 0xff, bytes);

	for (int merged = 0, count = 0; merged < size + 64; merged += count, count = below(40))
	{
		uint32_t keys[40];
		int first_even = 0;

		for (int i = 0; i < count; i++)
		{
			keys[i] = ((uint32_t) flash_random(&random_state) & mask) | always;
			keys[i] |= below(16) > 0;
			insert_plainly(wanted, size, keys[i]);
		}
		while (first_even < size && wanted[first_even] % 2 == 1)
			first_even++;
		EXPECT_EQUAL(kernels->merge(pool, size, keys, count), first_even);
		EXPECT(memcmp(pool, wanted, bytes) == 0);
	}
}

static void
test_merge(const FlashKernels *kernels)
{
	for (int size = 16; size <= 2048; size += size < 256 ? 16 : size)
	{
		check_merge(kernels, size, UINT32_MAX - 1, 0);
		check_merge(kernels, size, 0x80000002, 0);
		check_merge(kernels, size, 6, UINT32_MAX - 7);
		check_merge(kernels, size, UINT32_MAX, 1);
	}
}

/* Rounds 0 and 1 give the largest and the least products. */
static void
check_multiply(const FlashKernels *kernels, int count, int bits, int rows, int columns, int round)
{
	int padded = flash_padded_rows(rows);
	size_t bytes = sizeof(int32_t) * count * padded;
	uint32_t certain = bits == FLASH_NARROW_BITS ? UINT16_MAX : UINT32_MAX;
	uint8_t *inputs = make_bytes((size_t) count * columns, (1 << bits) - 1, round == 1 ? 0 : round);
	int8_t *weights = flash_alloc((size_t) padded * columns);
	int32_t *products = flash_alloc(bytes);
	int32_t *wanted = flash_alloc(bytes);
	int row = below(rows);
	int32_t last = 0;

	for (int i = 0; i < padded * columns; i++)
		weights[i] = (int8_t) (round < 2 ? (1 - 2 * round) * FLASH_MAX_WEIGHT
										 : below(2 * FLASH_MAX_WEIGHT + 1) - FLASH_MAX_WEIGHT);
	kernels->multiply(inputs, count, bits, weights, rows, columns, products);
	scalar->multiply(inputs, count, bits, weights, rows, columns, wanted);
	for (int i = 0; i < count * padded; i++)
		EXPECT(i % padded >= rows || ((products[i] ^ wanted[i]) & certain) == 0);
	for (int j = 0; j < columns; j++)
		last += inputs[(count - 1) * columns + j] * weights[flash_weight_offset(row, j, columns)];
	EXPECT_EQUAL(wanted[(count - 1) * padded + row], last);
	flash_free(weights);
}

static void
test_multiply(const FlashKernels *kernels)
{
	for (int bits = 4; bits <= 8; bits++)
		for (int round = 0; round < 3; round++)
		{
			for (int count = 1; count <= 17; count++)
				check_multiply(kernels, count, bits,
							   FLASH_PANEL_ROWS * (1 + count % 3) - 5 * (count % 12),
							   4 * (18 - count), round);
			check_multiply(kernels, 5, bits, FLASH_PANEL_ROWS, FLASH_MAX_COORDINATES, round);
		}
}

static void
check_dot(const FlashKernels *kernels, int coordinates, int bits, int round)
{
	int bytes = coordinates * bits / 8;
	uint8_t *levels = make_bytes(bytes, UINT8_MAX, round == 1 ? 0 : round);
	int16_t *query = flash_alloc(sizeof(int16_t) * coordinates);
	int64_t wanted = 0;

	for (int i = 0; i < coordinates; i++)
	{
		int level = bits == 8 ? levels[i] : levels[i % bytes] >> (i / bytes * 4) & 15;

		query[i] = (int16_t) (round < 2 ? (1 - 2 * round) * MAX_QUERY_LEVEL
										: below(2 * MAX_QUERY_LEVEL + 1) - MAX_QUERY_LEVEL);
		wanted += (int64_t) query[i] * level;
	}
	EXPECT_EQUAL(kernels->dot(query, levels, bytes, bits), wanted);
	flash_free(levels);
	flash_free(query);
}

static void
test_dot(const FlashKernels *kernels)
{
	for (int round = 0; round < 3; round++)
	{
		for (int coordinates = 16; coordinates <= 256; coordinates += 16)
			check_dot(kernels, coordinates, 8, round);
		for (int coordinates = 32; coordinates <= FLASH_MAX_COORDINATES; coordinates += 32)
			check_dot(kernels, coordinates, 4, round);
	}
}

/* Whole numbers, so that the sums are exact in any order. */
static void
test_butterflies(const FlashKernels *kernels)
{
	float source[4 * 40];
	float target[4 * 40];

	for (int quarter = 1; quarter <= 40; quarter++)
	{
		for (int i = 0; i < 4 * quarter; i++)
			source[i] = (float) below(1000);
		kernels->butterflies(source, target, quarter);
		for (int i = 0; i < 4 * quarter; i++)
		{
			float sum = 0;

			for (int j = 0; j < 4; j++)
				sum += source[i % quarter * 4 + j] *
					   (__builtin_parity(j & (i / quarter)) ? -1.0F : 1.0F);
			EXPECT(target[i] == sum);
		}
	}
}

static void
test_set(const FlashKernels *kernels, const char *name)
{
	static const struct
	{
		const char *name;
		void (*run)(const FlashKernels *kernels);
	} tests[] = {{"lookup", test_lookup},     {"pick_rows", test_pick_rows},
				 {"put_code", test_put_code}, {"put_batch", test_put_batch},
				 {"merge", test_merge},       {"multiply", test_multiply},
				 {"dot", test_dot},           {"butterflies", test_butterflies}};

	if (kernels == NULL)
	{
		flash_skip(name, "this CPU lacks some of the instruction sets");
		return;
	}
	for (int i = 0; i < LENGTH(tests); i++)
	{
		tests[i].run(kernels);
		flash_report("%s %s", name, tests[i].name);
	}
}

static void
test_lane_masks(void)
{
	for (int round = 0; round < 200; round++)
	{
		uint16_t sides[2][FLASH_GROUP_LANES];
		uint32_t wanted = 0;

		for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		{
			for (int side = 0; side < 2; side++)
				sides[side][lane] = round % 2 ? below(2) * INT16_MAX : below(INT16_MAX + 1);
			wanted |= (uint32_t) (sides[0][lane] < sides[1][lane]) << lane;
		}
		EXPECT_EQUAL(flash_lanes_less(sides[0], sides[1]), wanted);
	}
	for (int count = 0; count < 70; count++)
		EXPECT_EQUAL(flash_first_lanes(count), (UINT64_C(1) << FLASH_MIN(count, 32)) - 1);
	flash_report("masks of lanes");
}

int
main(void)
{
	test_set(flash_kernels(FLASH_SIMD_SCALAR), "scalar");
#if defined(__x86_64__)
	const FlashKernels *avx2 = flash_kernels(FLASH_SIMD_AVX2);
	const FlashKernels *widest = flash_kernels(FLASH_SIMD_AVX512);

	test_set(flash_kernels(FLASH_SIMD_SSSE3), "SSSE3");
	test_set(avx2 ? &flash_avx2_kernels : NULL, "AVX2");
	test_set(avx2 == &flash_avx2_vnni_kernels ? avx2 : NULL, "AVX-VNNI");
	test_set(widest ? &flash_avx512_kernels : NULL, "AVX-512");
	test_set(widest == &flash_avx512_vnni_kernels ? widest : NULL, "AVX-512 VNNI");
#elif defined(__aarch64__)
	const FlashKernels *neon = flash_kernels(FLASH_SIMD_NEON);

	EXPECT(flash_kernels(FLASH_SIMD_AUTO) == neon);
	test_set(&flash_neon_kernels, "NEON");
	test_set(neon == &flash_neon_dot_kernels ? neon : NULL, "NEON dot product");
#endif
	test_lane_masks();
	return flash_finish();
}
