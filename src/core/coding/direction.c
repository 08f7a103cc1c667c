#include "core/coding/direction.h"

#include "core/coding/factors.h"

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

size_t
flash_direction_table_size(int code_bytes)
{
	return flash_table_size(code_bytes) + sizeof(Terms);
}

void
flash_direction_finish(const FlashModel *model, const float *direction, float length, uint8_t *code)
{
	float product = flash_codebook_product(&model->codebook, direction, code);

	flash_put_factors(code, model->code_bytes, length,
					  length / FLASH_MAX(product, MIN_SELF_PRODUCT));
}

void
flash_direction_table(const FlashModel *model, const FlashKernels *kernels, const uint8_t *code,
					  uint8_t *table)
{
	float exact = 256 * sqrtf(model->header->sdt_scale) * (float) M_LN2 / STEPS_PER_OCTAVE;
	int root = exact >= 1 ? (int) FLASH_MIN(exact, MAX_ROOT) : 1;

	kernels->pick_rows(model->sdt, code, model->code_bytes, table);
	*terms_of(table, model->code_bytes) = (Terms){
		.kernels = kernels,
		.step = (int16_t) (flash_packed_length(code, model->code_bytes, 1) >> STEP_SHIFT),
		.most_apart = (int16_t) FLASH_MIN(MAX_ROOT / root, INT16_MAX),
		.root = (uint16_t) root,
	};
}

/* The squared distance less the query's own square, over twice the query's length. */
void
flash_direction_query_table(const FlashModel *model, const FlashKernels *kernels,
							const float *direction, float length, bool inner_product,
							uint8_t *table)
{
	FlashTableScale scale = flash_codebook_query_table(&model->codebook, direction, true, table);
	float divisor = FLASH_MAX(length, MIN_QUERY_LENGTH);
	float share = inner_product ? 1 : length / divisor;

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

void
flash_direction_measure(const uint8_t *table, const uint8_t *group, int code_bytes, uint32_t wanted,
						uint16_t *distances)
{
	const Terms *terms = terms_of(table, code_bytes);

	memset(distances, 0, sizeof(uint16_t) * FLASH_GROUP_LANES);
	terms->kernels->lookup(table, group, code_bytes, wanted, FLASH_FAR, distances);
	if (terms->is_query)
		sums_to_distances(*terms, group, code_bytes, wanted, distances);
	else
		for (size_t first = 0; wanted != 0;
			 first += FLASH_BATCH_LANES, wanted >>= FLASH_BATCH_LANES)
			add_lengths(terms, group + first * code_bytes, code_bytes, distances + first);
}

bool
flash_direction_coincide(const uint8_t *a, const uint8_t *b, int code_bytes)
{
	return memcmp(a, b, code_bytes - FLASH_FACTOR_BYTES) == 0 &&
		   flash_packed_length(a, code_bytes, 1) >> STEP_SHIFT ==
			   flash_packed_length(b, code_bytes, 1) >> STEP_SHIFT;
}
