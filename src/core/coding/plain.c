#include "core/coding/plain.h"

#include <math.h>
#include <string.h>

#include "core/base/host.h"

/* Tables whose entries still add up in 16 bits. */
#define MAX_AVERAGED 256

size_t
flash_plain_model_size(const FlashModelHeader *header, int code_bytes)
{
	FlashCodebook codebook = flash_codebook_shape(header->subspaces, header->components);
	int length = flash_row_length(&codebook);

	return sizeof(*header) + sizeof(float) * (header->coordinates + FLASH_CENTROIDS * length) +
		   flash_table_size(code_bytes) * FLASH_CENTROIDS +
		   flash_weights_size(length, header->coordinates);
}

void
flash_plain_attach(FlashModel *model)
{
	int coordinates = model->header->coordinates;
	int length = flash_row_length(&model->codebook);
	size_t table_size = flash_table_size(model->code_bytes);

	model->own_code_bytes = model->code_bytes;
	model->centroid_size = table_size;
	model->slack_unit = model->header->spacing;
	model->codebook.centroids = model->centre.direction + coordinates;
	model->sdt = (uint8_t *) (model->codebook.centroids + FLASH_CENTROIDS * length);
	flash_weights_attach(&model->projection, model->sdt + table_size * FLASH_CENTROIDS, length,
						 coordinates);
}

/* What a code loses is what lies outside the components, and then what the codebook misses. */
double
flash_plain_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches, uint8_t *codes)
{
	const FlashModel *model = encoder->model;
	int length = model->projection.rows;
	const float *row = encoder->projected;
	double log_error = 0;

	flash_weights_apply(&model->projection, encoder->kernels, sketches, encoder->scratch,
						encoder->projected);
	for (int i = 0; i < sketches->count; i++, row += length, codes += model->code_bytes)
	{
		const FlashSketch *sketch = flash_sketch_at(sketches, i);
		float reach = flash_in_units(model, sketch->norm);
		float outside =
			1 + FLASH_MIN(sketch->error * sketch->error, 0.02F) - flash_dot(row, row, length);
		float error = FLASH_MAX(outside, 0) * reach * reach +
					  model->methods->code_row(model, row, reach, codes);

		log_error += logf((float) FLASH_ERROR_FLOOR + error);
	}
	return log_error;
}

FLASH_VECTORISED static void
scale_row(const float *row, int length, float factor, float *scaled)
{
	for (int i = 0; i < length; i++)
		scaled[i] = row[i] * factor;
}

static float
code_row(const FlashModel *model, const float *row, float length, uint8_t *code)
{
	float scaled[FLASH_MAX_ROW_LENGTH];

	scale_row(row, flash_row_length(&model->codebook), length, scaled);
	return flash_codebook_encode(&model->codebook, scaled, code);
}

float *
flash_project_query(const FlashModel *model, const FlashKernels *kernels, const FlashPoint *query)
{
	const FlashWeights *projection = &model->projection;
	float *row =
		flash_alloc(sizeof(float) * projection->rows + flash_weights_scratch_size(projection, 1));

	flash_weights_apply_direction(projection, kernels, query->direction, row + projection->rows,
								  row);
	return row;
}

static void
plain_query_table(const FlashModel *model, const FlashKernels *kernels, const FlashPoint *query,
				  bool inner_product, uint8_t *table)
{
	float *row = flash_project_query(model, kernels, query);

	scale_row(row, model->projection.rows, inner_product ? 1 : flash_in_units(model, query->norm),
			  row);
	flash_codebook_query_table(&model->codebook, row, inner_product, table);
	flash_free(row);
}

static void
plain_table(const FlashDistanceComputer *computer, const uint8_t *code, uint8_t *table)
{
	const FlashModel *model = computer->data;

	computer->kernels->pick_rows(model->sdt, code, computer->code_bytes, table);
}

/* A row of a square, two entries to a word. */
typedef uint16_t Pairs __attribute__((vector_size(FLASH_CENTROIDS), aligned(1), may_alias));

/*
 * As in the lookup kernels, pairs of entries are added whole, and their high bytes once more apart.
 * Each byte of the codes picks rows from two squares, whose sums stay in registers.
 */
FLASH_VECTORISED static void
average_rows(FlashSquares squares, const uint8_t *const *codes, int count, size_t code_bytes,
			 uint8_t *restrict table)
{
	uint16_t reciprocal = (uint16_t) (UINT16_MAX / count);
	uint16_t half = (uint16_t) ((count + 1) / 2);
	uint16_t wholes[FLASH_MAX_TABLE_SIZE / 2];
	uint16_t highs[FLASH_MAX_TABLE_SIZE / 2];

	for (size_t i = 0; i < code_bytes; i++)
	{
		const Pairs *first = (const Pairs *) (squares.first + squares.stride * i);
		const Pairs *second = (const Pairs *) (squares.first + squares.stride * (code_bytes + i));
		Pairs sums[4] = {0};

		for (int member = 0; member < count; member++)
		{
			size_t byte = codes[member][i];

			sums[0] += first[byte & 15];
			sums[1] += first[byte & 15] >> 8;
			sums[2] += second[byte >> 4];
			sums[3] += second[byte >> 4] >> 8;
		}
		((Pairs *) wholes)[i] = sums[0];
		((Pairs *) highs)[i] = sums[1];
		((Pairs *) wholes)[code_bytes + i] = sums[2];
		((Pairs *) highs)[code_bytes + i] = sums[3];
	}
	FLASH_ASSERT(code_bytes > 0);
	for (size_t j = 0; j < code_bytes * FLASH_CENTROIDS; j++)
	{
		uint16_t low = (uint16_t) (wholes[j] - (highs[j] << 8) + half);
		uint16_t high = (uint16_t) (highs[j] + half);

		wholes[j] = (uint16_t) ((uint16_t) ((uint32_t) low * reciprocal >> 16) |
								(uint16_t) ((uint32_t) high * reciprocal >> 16) << 8);
	}
	memcpy(table, wholes, flash_table_size((int) code_bytes));
}

/*
 * The mean of some codes' distance tables measures the distance to their centroid, plus a constant.
 * So clustering runs on the same lookup kernel as everything else.
 */
void
flash_mean_of_tables(const FlashDistanceComputer *computer, FlashSquares squares,
					 const uint8_t *codes, const int *members, int count, uint8_t *table)
{
	const uint8_t *chosen[MAX_AVERAGED];

	count = FLASH_MIN(count, MAX_AVERAGED);
	for (int i = 0; i < count; i++)
		chosen[i] = codes + (size_t) members[i] * computer->code_bytes;
	if (count == 1)
		squares.make_table(computer, chosen[0], table);
	else
		average_rows(squares, chosen, count, computer->code_bytes, table);
}

/* This sees only the codewords. */
void
flash_mean_table(const FlashDistanceComputer *computer, const uint8_t *codes, const int *members,
				 int count, uint8_t *table)
{
	const FlashModel *model = computer->data;
	FlashSquares squares = {model->sdt, (size_t) FLASH_CENTROIDS * FLASH_CENTROIDS, plain_table};

	flash_mean_of_tables(computer, squares, codes, members, count, table);
}

void
flash_measure_tables(const FlashDistanceComputer *computer, const uint8_t *tables, int table_count,
					 const uint8_t *const *codes, int count, FlashGroupDistances *distances)
{
	uint8_t group[FLASH_GROUP_LANES * FLASH_MAX_CODE_BYTES];

	flash_block_fill(computer->kernels, group, codes, count, computer->code_bytes);
	for (int i = 0; i < table_count; i++, tables += flash_table_size(computer->code_bytes))
		computer->kernels->lookup(tables, group, computer->code_bytes, flash_first_lanes(count),
								  FLASH_FAR, distances[i]);
}

const FlashCodingMethods flash_plain_coding = {
	.name = "plain",
	.can_be_compact = true,
	.model_size = flash_plain_model_size,
	.attach = flash_plain_attach,
	.encode = flash_plain_encode,
	.code_row = code_row,
	.computer.make_table = plain_table,
	.query_table = plain_query_table,
	.make_centroid = flash_mean_table,
	.measure_centroids = flash_measure_tables,
	.biased_centroids = true,
};
