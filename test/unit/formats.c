/*
 * What is stored on disk: the rotation, sketches, nodes, blocks and the model's image. A failure of
 * a fixed value here means that existing indexes would be misread.
 */
#include <math.h>
#include <string.h>

#include "core/coding/block.h"
#include "core/coding/model.h"
#include "core/graph/node.h"
#include "support/host.h"
#include "support/tap.h"
#include "support/vectors.h"

static void
test_random_sequence(void)
{
	uint64_t state = 0;

	EXPECT(flash_random(&state) == UINT64_C(0xe220a8397b1dcdaf));
	EXPECT(flash_random(&state) == UINT64_C(0x6e789e6aa1b965f4));
	flash_report("the random sequence is SplitMix64");
}

static void
test_rotation_is_orthogonal(int length)
{
	float *axes = flash_alloc_zero(sizeof(float) * length * length);
	FlashRotation rotation;

	flash_rotation_init(&rotation, length);
	for (int i = 0; i < length; i++)
	{
		axes[i * length + i] = 1;
		flash_rotate(&rotation, axes + i * length);
		for (int j = 0; j <= i; j++)
			EXPECT_NEAR(flash_dot(axes + i * length, axes + j * length, length), i == j, 1e-5);
	}
	flash_rotation_free(&rotation);
	flash_free(axes);
}

/* A Gaussian vector of these lengths has its largest element within 6 deviations. */
static void
test_rotation_spreads(int length)
{
	float *values = flash_alloc(sizeof(float) * length);
	FlashRotation rotation;

	flash_rotation_init(&rotation, length);
	for (int axis = 0; axis < length; axis += length / 8 + 1)
	{
		memset(values, 0, sizeof(float) * length);
		values[axis] = 1;
		flash_rotate(&rotation, values);
		EXPECT_NEAR(flash_dot(values, values, length), 1, 1e-4);
		EXPECT_WITHIN(flash_largest_magnitude(values, length) * sqrt(length), 0.99, 7);
	}
	flash_rotation_free(&rotation);
	flash_free(values);
}

/* Small integers rotate without rounding, so every CPU gives the same bits. */
static uint32_t
rotation_digest(int length)
{
	float *values = flash_alloc(sizeof(float) * length);
	FlashRotation rotation;
	uint64_t digest = 0;

	for (int i = 0; i < length; i++)
		values[i] = (float) (i % 7 - 3);
	flash_rotation_init(&rotation, length);
	flash_rotate(&rotation, values);
	for (int i = 0; i < length; i++)
		digest = flash_mix(digest + (uint64_t) llroundf(values[i] * 0x1p20F));
	return (uint32_t) digest;
}

static void
test_rotation(void)
{
	for (int length = 4; length <= 256; length += length < 64 ? 4 : 32)
		test_rotation_is_orthogonal(length);
	flash_report("the rotation is orthogonal");

	for (int length = 32; length <= 16000; length += length < 1024 ? 32 : 1248)
		test_rotation_spreads(length);
	for (int length = 1536; length <= 12288; length *= 2)
	{
		test_rotation_spreads(length);
		test_rotation_spreads(length / 3 * 2);
	}
	flash_report("the rotation spreads an axis over all coordinates");

	EXPECT_EQUAL(rotation_digest(32), 28174119);
	EXPECT_EQUAL(rotation_digest(96), 2217691098);
	EXPECT_EQUAL(rotation_digest(768), 4255673407);
	EXPECT_EQUAL(rotation_digest(16000), 1452315931);
	flash_report("the rotation is the stored one");
}

static void
test_sketch_shapes(void)
{
	static const int shapes[][4] = {
		/* dimensions, coordinates, bits, bytes */
		{1, 32, 8, 44},     {33, 64, 8, 76},       {192, 192, 8, 204},     {193, 224, 4, 124},
		{768, 768, 4, 396}, {3584, 3584, 4, 1804}, {16000, 3584, 4, 1804},
	};

	for (int i = 0; i < LENGTH(shapes); i++)
	{
		FlashSketchFormat format = flash_centred_format(flash_space_coordinates(shapes[i][0]));

		EXPECT_EQUAL(format.coordinates, shapes[i][1]);
		EXPECT_EQUAL(format.bits, shapes[i][2]);
		EXPECT_EQUAL(flash_sketch_size(format), shapes[i][3]);
	}
	EXPECT_EQUAL(offsetof(FlashSketch, norm), 0);
	EXPECT_EQUAL(offsetof(FlashSketch, step), 4);
	EXPECT_EQUAL(offsetof(FlashSketch, error), 8);
	EXPECT_EQUAL(offsetof(FlashSketch, levels), 12);
	flash_report("the shape of a sketch follows from the dimensions");
}

/* Levels with the deviation that the 4-bit step assumes, which also reach both ends. */
static int
example_level(int coordinate, int bits)
{
	static const int levels[32] = {0, 15, 7, 8, 6,  9, 5,  10, 4,  11, 7, 8, 6,  9, 5, 10,
								   8, 7,  9, 6, 10, 5, 11, 4,  12, 3,  9, 6, 10, 5, 8, 7};
	int level = levels[coordinate];

	return level * ((1 << bits) - 1) / 15 + (bits == 16 && level % 15 != 0 ? coordinate : 0);
}

static void
test_sketch_bytes(int bits)
{
	FlashSketchFormat format = {32, bits};
	FlashSketch *sketch = flash_alloc(flash_sketch_size(format));
	const uint8_t *bytes = sketch->levels;
	float directions[2][32];
	FlashPoint point = {.direction = directions[0]};
	FlashPoint decoded = {.direction = directions[1]};

	for (int i = 0; i < 32; i++)
		point.direction[i] = (float) example_level(i, bits) - flash_middle_level(format);
	flash_point_normalise(&point, 32, 0.5);
	flash_sketch_encode(format, &point, sketch);
	flash_sketch_decode(format, sketch, &decoded);

	EXPECT_NEAR(sketch->norm / point.norm, 1, 1e-6);
	EXPECT_NEAR(sketch->step * point.norm, 0.5, 1e-6);
	EXPECT_NEAR(sketch->error, 0, 1e-6);
	EXPECT_NEAR(decoded.norm / point.norm, 1, 1e-6);
	for (int i = 0; i < 32; i++)
	{
		int stored = bits == 4 ? bytes[i % 16] >> (i / 16 * 4) & 15 : bytes[i];

		EXPECT_EQUAL(stored + (bits == 16 ? 256 * bytes[32 + i] : 0), example_level(i, bits));
		EXPECT_NEAR(decoded.direction[i], point.direction[i], 1e-6);
	}
	flash_report("the bytes of a %d-bit sketch", bits);
}

static void
test_node_layout(void)
{
	static const int layouts[][8] = {
		/* capacity, code bytes, coordinates; offsets of code, ids, block and sketch; size */
		{4, 4, 32, 20, 24, 40, 104, 148},
		{32, 64, 768, 20, 84, 212, 2260, 2656},
		{34, 16, 128, 24, 40, 176, 944, 1084},
		{200, 16, 3584, 44, 60, 860, 4188, 5992},
	};

	for (int i = 0; i < LENGTH(layouts); i++)
	{
		const int *wanted = layouts[i];
		FlashLayout layout =
			flash_layout((FlashNodeFormat){.capacity = wanted[0],
										   .code_bytes = wanted[1],
										   .sketch = flash_centred_format(wanted[2])});

		EXPECT_EQUAL(layout.code_offset, wanted[3]);
		EXPECT_EQUAL(layout.ids_offset, wanted[4]);
		EXPECT_EQUAL(layout.block_offset, wanted[5]);
		EXPECT_EQUAL(layout.sketch_offset, wanted[6]);
		EXPECT_EQUAL(layout.size, wanted[7]);
	}
	flash_report("the parts of a node");
}

static void
test_node_header(void)
{
	static const uint8_t wanted[24] = {1, 2, 3, 4, 255, 255, 255, 255, 5,   5,   6,   6,
									   7, 7, 0, 0, 0,   0,   0,   0,   'c', 'o', 'd', 'e'};
	FlashLayout layout = flash_layout(
		(FlashNodeFormat){.capacity = 4, .code_bytes = 4, .sketch = flash_centred_format(32)});
	FlashNode *node = flash_alloc(layout.size);

	flash_node_init_above(&layout, node, 3, FLASH_NO_NODE, (FlashRowId){{0x505, 0x606, 0x707}},
						  wanted + 20);
	node->role = FLASH_NODE_TWIN;
	flash_node_set_count(node, 4);
	EXPECT(memcmp(node, wanted, sizeof(wanted)) == 0);
	for (int i = sizeof(wanted); i < layout.size; i++)
		EXPECT_EQUAL(((uint8_t *) node)[i], 0);
	EXPECT(FLASH_NODE_FREE == 0 && FLASH_NODE_TOMBSTONE == 2 && FLASH_NODE_DEAD == 3);
	EXPECT(FLASH_NODE_UNLINKED == 0 && FLASH_NODE_MEMBER == 1);
	flash_report("the header of a node");
}

static void
test_block_order(void)
{
	static const uint8_t code[4] = {0x51, 0x62, 0x73, 0x84};
	uint8_t block[3 * 16 * 4] = {0};
	uint8_t table[8 * 16] = {0};
	uint16_t sums[FLASH_GROUP_LANES];
	const FlashKernels *kernels = flash_kernels(FLASH_SIMD_AUTO);

	flash_block_put(kernels, block, 18, code, 4);
	flash_block_put(kernels, block, 47, code, 4);
	EXPECT(block[66] == 0x51 && block[82] == 0x62 && block[98] == 0x73 && block[114] == 0x84);
	EXPECT(block[143] == 0x51 && block[159] == 0x62 && block[175] == 0x73 && block[191] == 0x84);

	/* That code has centroid s + 1 in subspace s. */
	for (int s = 0; s < 8; s++)
		table[16 * s + s + 1] = (uint8_t) (s + 1);
	kernels->lookup(table, block, 4, UINT32_MAX, INT16_MAX, sums);
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		EXPECT_EQUAL(sums[lane], lane == 18 ? 36 : 0);
	flash_report("the byte order of a block");
}

static void
test_model_image(void)
{
	FlashModelHeader header = {.coordinates = 96, .subspaces = 13, .components = 70};
	uint8_t *image = flash_alloc(flash_model_size(&header));
	FlashModel model;

	EXPECT_EQUAL(offsetof(FlashModelHeader, centre_norm), 16);
	EXPECT_EQUAL(offsetof(FlashModelHeader, unit), 24);
	EXPECT_EQUAL(offsetof(FlashModelHeader, spacing), 40);
	flash_model_attach(&model, memcpy(image, &header, sizeof(header)));
	EXPECT_EQUAL(model.code_bytes, 8);
	EXPECT_EQUAL((uint8_t *) model.centre.direction - image, 64);
	EXPECT_EQUAL((uint8_t *) model.codebook.centroids - image, 448);
	EXPECT_EQUAL(model.sdt - image, 6592);
	EXPECT_EQUAL((uint8_t *) model.projection.steps - image, 10688);
	EXPECT_EQUAL((uint8_t *) model.projection.sums - image, 11200);
	EXPECT_EQUAL((uint8_t *) model.projection.panels - image, 11712);
	EXPECT_EQUAL(model.size, 24000);
	EXPECT_EQUAL(flash_weight_offset(65, 6, 96), 6406);
	flash_report("the parts of a model");
}

static void
test_bad_model_headers(void)
{
	static const int bad[][3] = {{0, 8, 8},  {3616, 8, 8},  {32, 0, 8},   {32, 257, 8},
								 {32, 8, 0}, {32, 8, 1025}, {-32, -8, -8}};

	for (int i = 0; i < LENGTH(bad); i++)
	{
		FlashModelHeader header = {
			.coordinates = bad[i][0], .subspaces = bad[i][1], .components = bad[i][2]};

		EXPECT_EQUAL(flash_model_size(&header), 0);
	}
	flash_report("a header that makes no sense has no size");
}

int
main(void)
{
	test_random_sequence();
	test_rotation();
	test_sketch_shapes();
	for (int bits = 4; bits <= 16; bits *= 2)
		test_sketch_bytes(bits);
	test_node_layout();
	test_node_header();
	test_block_order();
	test_model_image();
	test_bad_model_headers();
	return flash_finish();
}
