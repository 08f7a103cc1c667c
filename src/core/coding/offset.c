/*
 * Offset codes, for rows that lie far nearer to each other than any one codebook can resolve: few
 * dimensions, tight clusters, or features of very different scales.
 *
 * As in SymphonyQG (Gou, Gao, Xu and Long, 2025), a node holds its point in full, as a sketch of
 * floats, and codes each neighbour as the offset from there: 1, 2 or 4 bits a coordinate, and the
 * factors of factors.h. The error then shrinks with the edge, at any scale, and nothing is trained.
 * The price is a larger node, and a new lookup table at each hop, since the table must also start
 * from the node that is being read. Were it made once, its rounding would swamp a short edge.
 *
 * Coordinate j of subspace s is coordinate j * subspaces + s of the point, and has the j-th group
 * of bits in the codeword. Level l of n stands for 2l - (n - 1) half steps. A point with more
 * coordinates than the code has bits is coded by its first, which the rotation makes a fair sample.
 */
#include <float.h>

#include "core/base/host.h"
#include "core/coding/coding.h"
#include "core/coding/factors.h"

/* With fewer, the offsets are too rough to steer a walk. */
#define MIN_SUBSPACES 32

/* More would cost a node a page of its own from 512 dimensions on, for little. */
#define MAX_SUBSPACES 128

/* As FLASH_MAX_REACH, for the distances between points. */
#define MAX_REACH 1e8

/* The graph's distances are squares, of 2^-22 to 2^13 units: all that floats can tell apart. */
#define SQUARES ((FlashMinifloat){0x1p-36F, 9, FLASH_FAR - 1})

/* Any spacing of rows is served alike, until it falls below this, near the end of that scale. */
#define AMPLE_SPACING 512

/* Lanes that are relative to a distant node are rough, so a descent holds this many more. */
#define DESCENT_RESERVE 8

/* Inner products with a direction: 2^-22 to 2^10 units on either side of the focus. */
#define PRODUCTS ((FlashMinifloat){0x1p-22F, 9, FLASH_FAR / 2 - 1})

/* Table entries are summed in this many fractional bits, around the middle of their range. */
#define FRACTION_BITS 8
#define MIDDLE_ENTRY (FLASH_MAX_TABLE_ENTRY >> 1)

/* By the coordinates in a subspace: the step, in standard deviations, that fits a Gaussian best. */
static const float gaussian_steps[] = {[1] = 0.335F, [2] = 0.996F, [4] = 1.596F};

/* A table is these terms, then the lookup entries, then the direction of the point. */
typedef struct Terms
{
	const FlashKernels *kernels;
	const FlashModel *model;
	bool inner_product;
	float reach; /* the length of the point, in units */
	float focus;

	/* distance = base + length ^ 2 + (slope * sum + intercept) * factor, or without the square */
	float base;
	float slope;
	float intercept;
} Terms;

#define TERMS_SIZE FLASH_ROUND_UP(sizeof(Terms), 64)

static inline uint8_t *
entries_of(const uint8_t *table)
{
	return (uint8_t *) table + TERMS_SIZE;
}

static inline float *
direction_of(const uint8_t *table)
{
	return (float *) (entries_of(table) +
					  flash_table_size(((const Terms *) table)->model->code_bytes));
}

static int
offset_subspaces(int coordinates, int limit)
{
	int bits = coordinates <= 64 ? 4 : coordinates <= 2 * MAX_SUBSPACES ? 2 : 1;
	int useful = FLASH_CLAMP(coordinates * bits / 4, MIN_SUBSPACES, MAX_SUBSPACES);

	return limit >= MIN_SUBSPACES ? FLASH_MIN(useful, limit) : 0;
}

/* Each coordinate gets as many of 4, 2 or 1 bits as there is room for. */
static void
offset_shape(FlashModelHeader *header, int subspaces)
{
	header->subspaces = header->components = subspaces;
	while (header->components < 4 * subspaces && 2 * header->components <= header->coordinates)
		header->components *= 2;
	header->variance_kept = 1;
}

static bool
offset_has_shape(const FlashModelHeader *header, int code_bytes)
{
	int subspaces = header->subspaces;

	(void) code_bytes;
	return subspaces % FLASH_SUBSPACE_UNIT == 0 &&
		   subspaces <= offset_subspaces(header->coordinates, MAX_SUBSPACES) &&
		   header->components <= header->coordinates &&
		   (header->components == subspaces || header->components == 2 * subspaces ||
			header->components == 4 * subspaces);
}

/* The model ends after the centre. */
static size_t
offset_model_size(const FlashModelHeader *header, int code_bytes)
{
	(void) code_bytes;
	return sizeof(*header) + sizeof(float) * header->coordinates;
}

static void
offset_attach(FlashModel *model)
{
	model->centroid_size =
		flash_sketch_size((FlashSketchFormat){model->header->coordinates, FLASH_FLOAT_BITS});
	model->own_code_bytes = (int) model->centroid_size;
	model->table_size += sizeof(float) * model->header->coordinates;
	model->slack_unit = 1;
}

/* A node's own code is its sketch, which loses nothing unless it is too far out to measure. */
static double
offset_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches, uint8_t *codes)
{
	const FlashModel *model = encoder->model;
	double log_error = 0;

	for (int i = 0; i < sketches->count; i++, codes += model->own_code_bytes)
	{
		const FlashSketch *sketch = flash_sketch_at(sketches, i);
		double remoteness = flash_in_units(model, sketch->norm) / FLASH_MAX_REACH;

		memcpy(codes, sketch, model->own_code_bytes);
		log_error += log(FLASH_ERROR_FLOOR + remoteness * remoteness);
	}
	return log_error;
}

static inline float
reach_of(const FlashModel *model, double norm)
{
	return (float) FLASH_MIN(norm / model->header->unit, MAX_REACH);
}

/*
 * offset = a * first - b * second. Returns its square. Equal factors are first made one, so that
 * equal points give exactly zero even where the compiler fuses a multiplication with the
 * difference.
 */
FLASH_VECTORISED static float
subtract(const float *first, float a, const float *second, float b, int count,
		 float *restrict offset)
{
	float scale = FLASH_MAX(FLASH_MAX(a, b), FLT_MIN);
	float square = 0;

	a /= scale;
	b /= scale;
#pragma omp simd reduction(+ : square)
	for (int i = 0; i < count; i++)
	{
		offset[i] = scale * (a * first[i] - b * second[i]);
		square += offset[i] * offset[i];
	}
	return square;
}

static float
offset_between(const FlashModel *model, const uint8_t *from_code, const uint8_t *to_code,
			   float *offset)
{
	const FlashSketch *from = (const FlashSketch *) from_code;
	const FlashSketch *to = (const FlashSketch *) to_code;

	return subtract(flash_sketch_floats(to), reach_of(model, to->norm), flash_sketch_floats(from),
					reach_of(model, from->norm), model->header->coordinates, offset);
}

static int
distance_between(const FlashModel *model, const uint8_t *a, const uint8_t *b)
{
	float offset[FLASH_MAX_COORDINATES];

	return flash_minifloat_pack(SQUARES, offset_between(model, a, b, offset));
}

static bool
offset_coincide(const FlashDistanceComputer *computer, const uint8_t *a, const uint8_t *b)
{
	return distance_between(computer->data, a, b) == 0;
}

/* Fill in the codewords, and return the product of `offset` with what they stand for. */
FLASH_VECTORISED static float
round_offset(const float *offset, int subspaces, int subspace_dims, float inverse_step,
			 uint8_t *restrict code)
{
	int bits = 4 / subspace_dims;
	int top = (1 << bits) - 1;
	int32_t words[MAX_SUBSPACES] = {0};
	float product = 0;

	for (int j = 0; j < subspace_dims; j++, offset += subspaces)
#pragma omp simd reduction(+ : product)
		for (int s = 0; s < subspaces; s++)
		{
			int32_t level = (int32_t) (offset[s] * inverse_step + (float) (top + 1) / 2);

			level = FLASH_CLAMP(level, 0, top);
			words[s] |= level << j * bits;
			product += offset[s] * (float) (2 * level - top);
		}
	for (int i = 0; i < subspaces / 2; i++)
		code[i] = (uint8_t) (words[i] | words[subspaces / 2 + i] << 4);
	return product;
}

static void
offset_lane(const FlashDistanceComputer *computer, const uint8_t *holder, const uint8_t *neighbour,
			uint8_t *code)
{
	const FlashModel *model = computer->data;
	int subspace_dims = model->codebook.subspace_dims;
	float offset[FLASH_MAX_COORDINATES];
	float square = offset_between(model, holder, neighbour, offset);
	float step = gaussian_steps[subspace_dims] * sqrtf(square / (float) model->header->coordinates);
	float product = round_offset(offset, model->codebook.subspaces, subspace_dims,
								 step > 0 ? 1 / step : 0, code);

	flash_put_factors(code, model->code_bytes, sqrtf(square), product > 0 ? square / product : 0);
}

/* What the codewords stand for, in half steps. */
static void
decode(const FlashModel *model, const uint8_t *code, float *restrict levels)
{
	int half = model->codebook.subspaces / 2;
	int bits = 4 / model->codebook.subspace_dims;
	int top = (1 << bits) - 1;

	FLASH_ASSERT(half > 0);
	for (int shift = 0; shift < 4; shift += bits)
		for (int nibble = 0; nibble < 8; nibble += 4, levels += half)
			for (int i = 0; i < half; i++)
				levels[i] = (float) (2 * (code[i] >> (shift + nibble) & top) - top);
}

/* Could offset_lane() have given this code? Its rounding depends on the CPU. */
static bool
offset_lane_matches(const FlashDistanceComputer *computer, const uint8_t *holder,
					const uint8_t *neighbour, const uint8_t *code)
{
	const FlashModel *model = computer->data;
	float offset[FLASH_MAX_COORDINATES];
	float levels[4 * MAX_SUBSPACES];
	float square = offset_between(model, holder, neighbour, offset);
	float factor =
		flash_minifloat_unpack(FLASH_LENGTHS, flash_packed_factor(code, model->code_bytes, 1));
	int32_t length = flash_packed_length(code, model->code_bytes, 1);

	decode(model, code, levels);
	return abs(length - flash_minifloat_pack(FLASH_LENGTHS, sqrtf(square))) <= 1 &&
		   (factor == 0 ||
			fabsf(factor * flash_dot(offset, levels, flash_row_length(&model->codebook)) -
				  square) <= square / 64 + SQUARES.floor);
}

/* The table measures no lanes until it has entered their node. */
static void
offset_query_table(const FlashModel *model, const FlashKernels *kernels, const FlashPoint *query,
				   bool inner_product, uint8_t *table)
{
	*(Terms *) table = (Terms){.kernels = kernels,
							   .model = model,
							   .inner_product = inner_product,
							   .reach = reach_of(model, query->norm)};
	memset(entries_of(table), 0, flash_table_size(model->code_bytes));
	memcpy(direction_of(table), query->direction, sizeof(float) * model->header->coordinates);
}

static void
offset_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashSketch *sketch = (const FlashSketch *) code;
	FlashPoint point = {.norm = sketch->norm, .direction = (float *) flash_sketch_floats(sketch)};

	offset_query_table(computer->data, computer->kernels, &point, false, table);
}

/* `subspace_dims` is a constant at each call, so that each row of entries stays in one register. */
__attribute__((always_inline)) static inline void
fill_entries(const int16_t *weights, int subspaces, int subspace_dims, uint8_t *restrict entries)
{
	int bits = 4 / subspace_dims;
	int top = (1 << bits) - 1;
	int16_t levels[4][FLASH_CENTROIDS];

	for (int j = 0; j < subspace_dims; j++)
		for (int c = 0; c < FLASH_CENTROIDS; c++)
			levels[j][c] = (int16_t) (2 * (c >> j * bits & top) - top);
	for (int s = 0; s < subspaces; s++, entries += FLASH_CENTROIDS)
	{
		entries += s == subspaces / 2 ? FLASH_FACTOR_BYTES * FLASH_CENTROIDS : 0;
#pragma omp simd simdlen(16)
		for (int c = 0; c < FLASH_CENTROIDS; c++)
		{
			uint16_t sum = (2 * MIDDLE_ENTRY + 1) << (FRACTION_BITS - 1);

			sum += weights[s] * levels[0][c];
			if (subspace_dims > 1)
				sum += weights[subspaces + s] * levels[1][c];
			if (subspace_dims > 2)
				sum += weights[2 * subspaces + s] * levels[2][c] +
					   weights[3 * subspaces + s] * levels[3][c];
			entries[c] = (uint8_t) (sum >> FRACTION_BITS);
		}
	}
}

/* Tabulate the products of `vector` with every codeword. Returns the value of a step of the sum. */
FLASH_VECTORISED static float
tabulate(const float *vector, int subspaces, int subspace_dims, uint8_t *restrict entries)
{
	int count = subspaces * subspace_dims;
	int top = (1 << 4 / subspace_dims) - 1;
	float largest = flash_largest_magnitude(vector, count) * (float) (top * subspace_dims);
	float scale = largest > 1e-30F ? (MIDDLE_ENTRY << FRACTION_BITS) / largest : 0;
	int16_t weights[4 * MAX_SUBSPACES];

	for (int i = 0; i < count; i++)
		weights[i] = (int16_t) (int32_t) (vector[i] * scale);
	if (subspace_dims == 1)
		fill_entries(weights, subspaces, 1, entries);
	else if (subspace_dims == 2)
		fill_entries(weights, subspaces, 2, entries);
	else
		fill_entries(weights, subspaces, 4, entries);
	return largest / MIDDLE_ENTRY;
}

/* Make the table give `weight` times the product of `vector` with an offset. */
static void
set_products(uint8_t *table, const float *vector, float weight)
{
	Terms *terms = (Terms *) table;
	const FlashCodebook *codebook = &terms->model->codebook;

	terms->slope =
		weight * tabulate(vector, codebook->subspaces, codebook->subspace_dims, entries_of(table));
	terms->intercept = -terms->slope * (float) (MIDDLE_ENTRY * codebook->subspaces);
}

/* The true distance to a node's point. Under Euclidean distance, also the offset from there. */
static float
true_distance(const uint8_t *table, const uint8_t *code, float *offset)
{
	const FlashSketch *sketch = (const FlashSketch *) code;
	const Terms *terms = (const Terms *) table;
	int count = terms->model->header->coordinates;
	float reach = reach_of(terms->model, sketch->norm);

	if (terms->inner_product)
		return -reach * flash_dot(direction_of(table), flash_sketch_floats(sketch), count) -
			   terms->focus;
	return subtract(direction_of(table), terms->reach, flash_sketch_floats(sketch), reach, count,
					offset);
}

static inline int
pack_distance(bool inner_product, float distance)
{
	return inner_product ? flash_minifloat_pack_signed(PRODUCTS, distance)
						 : flash_minifloat_pack(SQUARES, distance);
}

static int
offset_measure_code(const uint8_t *table, const uint8_t *code)
{
	float offset[FLASH_MAX_COORDINATES];

	return pack_distance(((const Terms *) table)->inner_product,
						 true_distance(table, code, offset));
}

static int
offset_enter(uint8_t *table, const uint8_t *holder)
{
	Terms *terms = (Terms *) table;
	float offset[FLASH_MAX_COORDINATES];

	terms->base = true_distance(table, holder, offset);
	if (!terms->inner_product)
		set_products(table, offset, -2);
	else if (terms->slope == 0)
		set_products(table, direction_of(table), -1);
	return pack_distance(terms->inner_product, terms->base);
}

/* Inner products have no natural zero, so one is chosen. */
static void
offset_focus(uint8_t *table, const uint8_t *code)
{
	Terms *terms = (Terms *) table;

	FLASH_ASSERT(terms->inner_product);
	terms->focus += true_distance(table, code, NULL);
}

/* Measures from the end of one coded offset to those of the same holder's others. */
static void
offset_lane_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashModel *model = computer->data;
	float length =
		flash_minifloat_unpack(FLASH_LENGTHS, flash_packed_length(code, model->code_bytes, 1));
	float factor =
		flash_minifloat_unpack(FLASH_LENGTHS, flash_packed_factor(code, model->code_bytes, 1));
	float levels[4 * MAX_SUBSPACES];

	*(Terms *) table =
		(Terms){.kernels = computer->kernels, .model = model, .base = length * length};
	decode(model, code, levels);
	set_products(table, levels,
				 -2 * factor * (float) flash_row_length(&model->codebook) /
					 (float) model->header->coordinates);
}

FLASH_VECTORISED static void
scale_sums(Terms terms, const uint8_t *group, int code_bytes, uint32_t wanted,
		   uint16_t *restrict sums)
{
	FlashGroupFactors read;
	float distances[FLASH_GROUP_LANES];
	float square = terms.inner_product ? 0 : 1;

	flash_read_factors(group, code_bytes, wanted, &read);
#pragma omp simd
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
	{
		float length = flash_minifloat_unpack(FLASH_LENGTHS, read.lengths[lane]);
		float factor = flash_minifloat_unpack(FLASH_LENGTHS, read.factors[lane]);

		distances[lane] = terms.base + square * length * length +
						  (terms.slope * (float) sums[lane] + terms.intercept) * factor;
	}
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
		sums[lane] = (uint16_t) pack_distance(terms.inner_product, distances[lane]);
}

static uint32_t
offset_measure(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
			   int bound, uint16_t *distances)
{
	const Terms *terms = (const Terms *) table;

	memset(distances, 0, sizeof(uint16_t) * FLASH_GROUP_LANES);
	terms->kernels->lookup(entries_of(table), group, code_bytes, wanted, FLASH_FAR, distances);
	scale_sums(*terms, group, code_bytes, wanted, distances);
	return wanted & flash_lanes_below(distances, bound);
}

static int
offset_scale(int distance, float factor)
{
	if (distance >= FLASH_FAR)
		return (int) FLASH_MIN(factor * (float) distance, FLASH_FAR);
	return flash_minifloat_pack(SQUARES, factor * flash_minifloat_unpack(SQUARES, distance));
}

/* There is no typical distance, so the slack is a share of the edge. */
static int
offset_shorten(int distance, float slack)
{
	float root = FLASH_MAX(1 - slack, 0);

	return offset_scale(distance, root * root);
}

/* There are no tables to take the mean of, so one row stands for a cluster. */
static void
offset_centroid(const FlashDistanceComputer *computer, const uint8_t *codes, const int *members,
				int count, uint8_t *centroid)
{
	const FlashModel *model = computer->data;

	memcpy(centroid, codes + members[count / 2] * model->centroid_size, model->centroid_size);
}

static void
offset_measure_centroids(const FlashDistanceComputer *computer, const uint8_t *centroids,
						 int centroid_count, const uint8_t *const *codes, int count,
						 FlashGroupDistances *distances)
{
	const FlashModel *model = computer->data;

	for (int i = 0; i < centroid_count; i++, centroids += model->centroid_size)
		for (int lane = 0; lane < count; lane++)
			distances[i][lane] = (uint16_t) distance_between(model, centroids, codes[lane]);
}

const FlashCodingMethods flash_offset_coding = {
	.name = "offset",
	.factor_bytes = FLASH_FACTOR_BYTES,
	.for_crowds = true,
	.sketch_is_code = true,
	.fixed_subspaces = offset_subspaces,
	.fix_shape = offset_shape,
	.has_fixed_shape = offset_has_shape,
	.model_size = offset_model_size,
	.attach = offset_attach,
	.encode = offset_encode,
	.computer.make_table = offset_table,
	.computer.measure = offset_measure,
	.computer.codes_coincide = offset_coincide,
	.computer.measure_code = offset_measure_code,
	.computer.enter_node = offset_enter,
	.computer.make_lane = offset_lane,
	.computer.lane_matches = offset_lane_matches,
	.computer.make_lane_table = offset_lane_table,
	.computer.scale_distance = offset_scale,
	.computer.shorten_distance = offset_shorten,
	.computer.focus = offset_focus,
	.computer.descent_reserve = DESCENT_RESERVE,
	.computer.ample_spacing = AMPLE_SPACING,
	.computer.twins_differ = true,
	.terms_size = TERMS_SIZE,
	.query_table = offset_query_table,
	.make_centroid = offset_centroid,
	.measure_centroids = offset_measure_centroids,
};
