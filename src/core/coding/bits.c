/*
 * Codes for bit strings, which are the strings themselves. Each four bits are a subspace whose 16
 * centroids are all its patterns, so nothing is trained and the lookup kernel counts bits exactly.
 */
#include "core/base/host.h"
#include "core/coding/plain.h"

/* Table units in a bit. The mean table of a cluster has use for the fractions. */
#define UNITS_PER_BIT 16

_Static_assert(FLASH_MAX_EXACT_BITS < FLASH_FAR / UNITS_PER_BIT, "distances must stay near");
_Static_assert(FLASH_MAX_EXACT_BITS <= 8 * FLASH_MAX_CODE_BYTES, "a string must fit a code");

/* Something of each pattern of a subspace: one row of a table. */
typedef uint8_t Patterns __attribute__((vector_size(FLASH_CENTROIDS), aligned(1), may_alias));

/* For each two patterns, the bits in which they differ, and those that either has. */
typedef struct Squares
{
	Patterns differing[FLASH_CENTROIDS];
	Patterns in_either[FLASH_CENTROIDS];
} Squares;

static inline Squares *
squares_of(const FlashModelHeader *header)
{
	return (Squares *) ((float *) (header + 1) + header->coordinates);
}

static int
bit_subspaces(int coordinates, int limit)
{
	(void) limit;
	return coordinates / 4;
}

static void
bit_shape(FlashModelHeader *header, int subspaces)
{
	header->subspaces = subspaces;
	header->components = header->coordinates;
	header->variance_kept = header->agreement = 1;
	for (int a = 0; a < FLASH_CENTROIDS; a++)
		for (int b = 0; b < FLASH_CENTROIDS; b++)
		{
			squares_of(header)->differing[a][b] = UNITS_PER_BIT * __builtin_popcount(a ^ b);
			squares_of(header)->in_either[a][b] = UNITS_PER_BIT * __builtin_popcount(a | b);
		}
}

static bool
bit_has_shape(const FlashModelHeader *header, int code_bytes)
{
	return header->coordinates == 8 * code_bytes && header->components == header->coordinates;
}

/* After the centre, which is zero, a model has two squares that serve all subspaces. */
static size_t
bit_model_size(const FlashModelHeader *header, int code_bytes)
{
	(void) code_bytes;
	return sizeof(*header) + sizeof(float) * header->coordinates + sizeof(Squares);
}

static void
hamming_attach(FlashModel *model)
{
	model->own_code_bytes = model->code_bytes;
	model->centroid_size = flash_table_size(model->code_bytes);
	model->slack_unit = 1;
}

static double
bit_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches, uint8_t *codes)
{
	size_t size = encoder->model->code_bytes;

	for (int i = 0; i < sketches->count; i++)
		memcpy(codes + size * i, flash_sketch_at(sketches, i)->levels, size);
	return sketches->count * log(FLASH_ERROR_FLOOR);
}

/* As FlashKernels.pick_rows, where all subspaces have the same square. */
static void
pick_rows(const Patterns *square, const uint8_t *code, size_t code_bytes, Patterns *table)
{
	for (size_t i = 0; i < code_bytes; i++)
	{
		size_t byte = code[i];

		table[i] = square[byte & 15];
		table[code_bytes + i] = square[byte >> 4];
	}
}

static void
hamming_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashModel *model = computer->data;

	pick_rows(squares_of(model->header)->differing, code, computer->code_bytes, (Patterns *) table);
}

static void
bit_query_table(const FlashModel *model, const FlashKernels *kernels, const FlashPoint *query,
				bool inner_product, uint8_t *table)
{
	FlashDistanceComputer computer = {
		.kernels = kernels, .data = model, .code_bytes = model->code_bytes};
	uint8_t code[FLASH_MAX_CODE_BYTES];

	(void) inner_product;
	flash_point_to_bits(query, model->header->coordinates, code);
	model->methods->computer.make_table(&computer, code, table);
}

/* Under either distance, rows are clustered by the bits in which they differ. */
static void
bit_centroid(const FlashDistanceComputer *computer, const uint8_t *codes, const int *members,
			 int count, uint8_t *centroid)
{
	const FlashModel *model = computer->data;
	FlashSquares squares = {(const uint8_t *) squares_of(model->header)->differing, 0,
							hamming_table};

	flash_mean_of_tables(computer, squares, codes, members, count, centroid);
}

/* No spacing of rows was measured, so the slack is a share of the edge itself. */
static int
bit_shorten(int distance, float slack)
{
	float root = FLASH_MAX(1 - slack, 0);

	return (int) (root * root * (float) distance);
}

/* A table for Jaccard distance is that for Hamming, then one for the union, and then this. */
typedef struct Terms
{
	const FlashKernels *kernels;
} Terms;

static void
jaccard_attach(FlashModel *model)
{
	hamming_attach(model);
	model->table_size += flash_table_size(model->code_bytes);
}

static void
jaccard_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashModel *model = computer->data;
	size_t size = flash_table_size(computer->code_bytes);

	hamming_table(computer, code, table);
	pick_rows(squares_of(model->header)->in_either, code, computer->code_bytes,
			  (Patterns *) (table + size));
	*(Terms *) (table + 2 * size) = (Terms){computer->kernels};
}

FLASH_VECTORISED static void
divide_by_unions(uint16_t *restrict distances, const uint16_t *unions)
{
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		distances[lane] = (uint16_t) (int) ((FLASH_FAR - 1.0F) * (float) distances[lane] /
											(float) FLASH_MAX(unions[lane], 1));
}

static uint32_t
jaccard_measure(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
				int bound, uint16_t *distances)
{
	size_t size = flash_table_size(code_bytes);
	const FlashKernels *kernels = ((const Terms *) (table + 2 * size))->kernels;
	FlashGroupDistances unions = {0};

	flash_fill_group(distances, 0);
	kernels->lookup(table, group, code_bytes, wanted, FLASH_FAR, distances);
	kernels->lookup(table + size, group, code_bytes, wanted, FLASH_FAR, unions);
	divide_by_unions(distances, unions);
	return wanted & flash_lanes_below(distances, bound);
}

#define BIT_METHODS                                                                                \
	.of_bits = true, .can_be_compact = true, .fixed_subspaces = bit_subspaces,                     \
	.fix_shape = bit_shape, .has_fixed_shape = bit_has_shape, .model_size = bit_model_size,        \
	.encode = bit_encode, .computer.shorten_distance = bit_shorten,                                \
	.query_table = bit_query_table, .make_centroid = bit_centroid,                                 \
	.measure_centroids = flash_measure_tables, .biased_centroids = true

const FlashCodingMethods flash_hamming_coding = {
	BIT_METHODS,
	.name = "hamming",
	.attach = hamming_attach,
	.computer.make_table = hamming_table,
};

const FlashCodingMethods flash_jaccard_coding = {
	BIT_METHODS,
	.name = "jaccard",
	.attach = jaccard_attach,
	.computer.make_table = jaccard_table,
	.computer.measure = jaccard_measure,
	.terms_size = sizeof(Terms),
};
