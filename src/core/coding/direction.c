/*
 * Direction codes, for rows whose distances from the centre differ widely.
 *
 * Sixteen centroids a subspace cannot serve long and short rows at once, so the codebook quantises
 * a row's direction, and the code ends in its length (see factors.h).
 *
 * Among such rows the few nearest the centre are everybody's Euclidean neighbours. Their lists
 * would overflow, and the outer rows get no edge in. So the graph is built on the angle between two
 * rows plus the logarithm of the ratio of their lengths. That is Euclidean distance in log-polar
 * coordinates: it orders very near rows as the true distance does, but favours no length. A scan
 * walks that graph by the true distance or inner product.
 */
#include "core/base/host.h"
#include "core/coding/factors.h"
#include "core/coding/plain.h"

/* The graph compares lengths in this many steps to a doubling, which codewords cannot outdo. */
#define STEPS_PER_OCTAVE 64
#define STEP_SHIFT 4

/* Its square over 2^16, added to any sum of codewords, stays within 16 bits. */
#define MAX_ROOT 46000

/* Caps the factor of a row that lies almost wholly outside the principal components. */
#define MIN_SELF_PRODUCT 0.05F

/* A scan's distances are projections on the query: 2^-8 to 2^8 units, on either side of zero. */
#define PROJECTIONS ((FlashMinifloat){0x1p-8F, 10, FLASH_FAR / 2 - 1})

/* A query nearer the centre than this many units is ranked on the scale of one that far away. */
#define MIN_QUERY_LENGTH 0.0625F

/* Follows the lookup table. */
typedef struct Terms
{
	const FlashKernels *kernels;
	bool is_query;

	/* From a code: distance = sum + (root * difference of the steps / 256) ^ 2, all in 16 bits */
	int16_t step;
	int16_t most_apart; /* a greater difference counts as this one */
	uint16_t root;

	/* From a query: distance = square * length ^ 2 + (slope * sum + intercept) * factor */
	float square;
	float slope;
	float intercept;
} Terms;

static inline Terms *
terms_of(const uint8_t *table, int code_bytes)
{
	return (Terms *) (table + flash_table_size(code_bytes));
}

static float
code_row(const FlashModel *model, const float *row, float length, uint8_t *code)
{
	float error = flash_codebook_encode(&model->codebook, row, code);
	float product = flash_codebook_product(&model->codebook, row, code);

	flash_put_factors(code, model->code_bytes, length,
					  length / FLASH_MAX(product, MIN_SELF_PRODUCT));
	return length * length * error;
}

/* The table for building, which measures in log-polar coordinates. */
static void
direction_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashModel *model = computer->data;
	float exact = 256 * sqrtf(model->header->sdt_scale) * (float) M_LN2 / STEPS_PER_OCTAVE;
	int root = exact >= 1 ? (int) FLASH_MIN(exact, MAX_ROOT) : 1;

	computer->kernels->pick_rows(model->sdt, code, model->code_bytes, table);
	*terms_of(table, model->code_bytes) = (Terms){
		.kernels = computer->kernels,
		.step = (int16_t) (flash_packed_length(code, model->code_bytes, 1) >> STEP_SHIFT),
		.most_apart = (int16_t) FLASH_MIN(MAX_ROOT / root, INT16_MAX),
		.root = (uint16_t) root,
	};
}

/* The squared distance less the query's own square, over twice the query's length. */
static void
direction_query_table(const FlashModel *model, const FlashKernels *kernels, const FlashPoint *query,
					  bool inner_product, uint8_t *table)
{
	float *direction = flash_project_query(model, kernels, query);
	float length = flash_in_units(model, query->norm);
	FlashTableScale scale = flash_codebook_query_table(&model->codebook, direction, true, table);
	float divisor = FLASH_MAX(length, MIN_QUERY_LENGTH);
	float share = inner_product ? 1 : length / divisor;

	flash_free(direction);
	flash_pad_table(table, model->code_bytes, FLASH_CENTROIDS);
	*terms_of(table, model->code_bytes) = (Terms){
		.kernels = kernels,
		.is_query = true,
		.square = inner_product ? 0 : 1 / (2 * divisor),
		.slope = share * scale.step,
		.intercept = share * scale.offset,
	};
}

/* Of one batch. */
FLASH_VECTORISED static void
add_lengths(const Terms *terms, const uint8_t *batch, int code_bytes, uint16_t *restrict sums)
{
	const uint8_t *low = batch + (size_t) (code_bytes - FLASH_FACTOR_BYTES) * FLASH_BATCH_LANES;
	const uint8_t *high = low + FLASH_BATCH_LANES;
	int16_t step = terms->step;
	int16_t most_apart = terms->most_apart;
	uint16_t root = terms->root;

#pragma omp simd simdlen(16)
	for (int lane = 0; lane < FLASH_BATCH_LANES; lane++)
	{
		int16_t own = (int16_t) ((uint16_t) (low[lane] | high[lane] << 8) >> STEP_SHIFT);
		int16_t apart = (int16_t) (FLASH_MAX(own, step) - FLASH_MIN(own, step));
		uint16_t scaled = (uint16_t) (FLASH_MIN(apart, most_apart) * root);
		uint16_t distance =
			(uint16_t) (sums[lane] + ((uint32_t) scaled * scaled >> 16) + (apart != 0));

		sums[lane] = FLASH_MIN(distance, (uint16_t) (FLASH_FAR - 1));
	}
}

FLASH_VECTORISED static void
sums_to_distances(Terms terms, const uint8_t *group, int code_bytes, uint32_t wanted,
				  uint16_t *restrict sums)
{
	FlashGroupFactors read;

	flash_read_factors(group, code_bytes, wanted, &read);
#pragma omp simd
	for (int lane = 0; lane < FLASH_GROUP_LANES; lane++)
	{
		float length = flash_minifloat_unpack(FLASH_LENGTHS, read.lengths[lane]);
		float factor = flash_minifloat_unpack(FLASH_LENGTHS, read.factors[lane]);
		float product = (terms.slope * (float) sums[lane] + terms.intercept) * factor;

		sums[lane] = (uint16_t) flash_minifloat_pack_signed(
			PROJECTIONS, terms.square * length * length + product);
	}
}

static uint32_t
direction_measure(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
				  int bound, uint16_t *distances)
{
	const Terms *terms = terms_of(table, code_bytes);

	memset(distances, 0, sizeof(uint16_t) * FLASH_GROUP_LANES);
	terms->kernels->lookup(table, group, code_bytes, wanted, FLASH_FAR, distances);
	if (terms->is_query)
		sums_to_distances(*terms, group, code_bytes, wanted, distances);
	else
		for (size_t first = 0; first < FLASH_GROUP_LANES && wanted >> first != 0;
			 first += FLASH_BATCH_LANES)
			add_lengths(terms, group + first * code_bytes, code_bytes, distances + first);
	return wanted & flash_lanes_below(distances, bound);
}

static bool
direction_coincide(const FlashDistanceComputer *computer, const uint8_t *a, const uint8_t *b)
{
	return memcmp(a, b, computer->code_bytes - FLASH_FACTOR_BYTES) == 0 &&
		   flash_packed_length(a, computer->code_bytes, 1) >> STEP_SHIFT ==
			   flash_packed_length(b, computer->code_bytes, 1) >> STEP_SHIFT;
}

const FlashCodingMethods flash_direction_coding = {
	.name = "direction",
	.factor_bytes = FLASH_FACTOR_BYTES,
	.of_directions = true,
	.can_be_compact = true,
	.model_size = flash_plain_model_size,
	.attach = flash_plain_attach,
	.encode = flash_plain_encode,
	.code_row = code_row,
	.computer.make_table = direction_table,
	.computer.measure = direction_measure,
	.computer.codes_coincide = direction_coincide,
	.terms_size = sizeof(Terms),
	.query_table = direction_query_table,
	.make_centroid = flash_mean_table,
	.measure_centroids = flash_measure_tables,
	.biased_centroids = true,
};
