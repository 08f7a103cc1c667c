#include "core/coding/model.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/coding/direction.h"
#include "core/coding/factors.h"
#include "core/coding/offset.h"

/* Points farther out than this many units are pulled in, so that their squares stay finite. */
#define MAX_REACH 1e4

/* Losses below this share of a squared unit count as equal. */
#define ERROR_FLOOR 1e-3

int
flash_code_bytes(FlashCoding coding, int subspaces)
{
	return flash_codeword_bytes(subspaces) +
		   (coding == FLASH_CODING_PLAIN ? 0 : FLASH_FACTOR_BYTES);
}

FlashSketchFormat
flash_sketch_format(FlashCoding coding, int coordinates)
{
	if (coding == FLASH_CODING_OFFSET)
		return (FlashSketchFormat){coordinates, FLASH_FLOAT_BITS};
	return flash_centred_format(coordinates);
}

static FlashCodebook
codebook_shape(const FlashModelHeader *header)
{
	return (FlashCodebook){
		.subspaces = 2 * flash_codeword_bytes(header->subspaces),
		.subspace_dims = FLASH_DIVIDE_UP(header->components, header->subspaces),
	};
}

static size_t
sdt_size(const FlashModelHeader *header)
{
	return flash_table_size(flash_code_bytes(header->coding, header->subspaces)) * FLASH_CENTROIDS;
}

static bool
is_offset_shape(const FlashModelHeader *header)
{
	int subspaces = header->subspaces;

	return subspaces % FLASH_SUBSPACE_UNIT == 0 &&
		   subspaces <= flash_offset_subspaces(header->coordinates) &&
		   header->components <= header->coordinates &&
		   (header->components == subspaces || header->components == 2 * subspaces ||
			header->components == 4 * subspaces);
}

size_t
flash_model_size(const FlashModelHeader *header)
{
	size_t size = sizeof(FlashModelHeader) + sizeof(float) * header->coordinates;
	FlashCodebook codebook;
	int length;

	if (header->coordinates < 1 || header->coordinates > FLASH_MAX_COORDINATES ||
		header->subspaces < 1 || header->subspaces > FLASH_MAX_SUBSPACES ||
		header->components < 1 || header->components > FLASH_MAX_COMPONENTS ||
		header->coding > FLASH_CODING_OFFSET ||
		flash_code_bytes(header->coding, header->subspaces) > FLASH_MAX_CODE_BYTES)
		return 0;
	if (header->coding == FLASH_CODING_OFFSET)
		return is_offset_shape(header) ? size : 0;
	codebook = codebook_shape(header);
	length = codebook.subspaces * codebook.subspace_dims;
	return size + sizeof(float) * FLASH_CENTROIDS * length + sdt_size(header) +
		   flash_weights_size(length, header->coordinates);
}

void
flash_model_attach(FlashModel *model, FlashModelHeader *image)
{
	FlashCodebook codebook = codebook_shape(image);
	int length = codebook.subspaces * codebook.subspace_dims;
	int code_bytes = flash_code_bytes(image->coding, image->subspaces);

	*model = (FlashModel){
		.header = image,
		.size = flash_model_size(image),
		.coding = image->coding,
		.code_bytes = code_bytes,
		.own_code_bytes = code_bytes,
		.centre = {.norm = image->centre_norm, .direction = (float *) (image + 1)},
		.codebook = codebook,
	};
	if (model->coding == FLASH_CODING_OFFSET)
	{
		model->own_code_bytes =
			(int) flash_sketch_size(flash_sketch_format(model->coding, image->coordinates));
		return;
	}
	model->codebook.centroids = model->centre.direction + image->coordinates;
	model->sdt = (uint8_t *) (model->codebook.centroids + FLASH_CENTROIDS * length);
	flash_weights_attach(&model->projection, model->sdt + sdt_size(image), length,
						 image->coordinates);
}

size_t
flash_model_table_size(const FlashModel *model)
{
	if (model->coding == FLASH_CODING_OFFSET)
		return flash_offset_table_size(model);
	if (model->coding == FLASH_CODING_DIRECTION)
		return flash_direction_table_size(model->code_bytes);
	return flash_table_size(model->code_bytes);
}

static float
in_units(const FlashModel *model, double norm)
{
	double reach = norm / model->header->unit;

	return (float) (reach < MAX_REACH ? reach : MAX_REACH);
}

static void
scale_row(float *row, int length, float factor)
{
	for (int i = 0; i < length; i++)
		row[i] *= factor;
}

void
flash_model_query_table(const FlashModel *model, const FlashKernels *kernels,
						const FlashPoint *query, bool inner_product, uint8_t *table)
{
	const FlashWeights *projection = &model->projection;
	float length = in_units(model, query->norm);
	float *projected;

	if (model->coding == FLASH_CODING_OFFSET)
	{
		flash_offset_table(model, kernels, query->direction, query->norm, inner_product, table);
		return;
	}
	projected =
		flash_alloc(sizeof(float) * projection->rows + flash_weights_scratch_size(projection, 1));
	flash_weights_apply_direction(projection, kernels, query->direction,
								  projected + projection->rows, projected);
	if (model->coding == FLASH_CODING_DIRECTION)
		flash_direction_query_table(model, kernels, projected, length, inner_product, table);
	else
	{
		scale_row(projected, projection->rows, inner_product ? 1 : length);
		flash_codebook_query_table(&model->codebook, projected, inner_product, table);
	}
	flash_free(projected);
}

void
flash_encoder_init(FlashEncoder *encoder, const FlashModel *model, const FlashKernels *kernels)
{
	encoder->model = model;
	encoder->kernels = kernels;
	encoder->scratch =
		flash_alloc(flash_weights_scratch_size(&model->projection, FLASH_MULTIPLY_BATCH));
	encoder->projected = flash_alloc(sizeof(float) * model->projection.rows * FLASH_MULTIPLY_BATCH);
}

void
flash_encoder_free(FlashEncoder *encoder)
{
	flash_free(encoder->scratch);
	flash_free(encoder->projected);
}

static double
encode_batch(const FlashEncoder *encoder, const FlashSketchArray *sketches, uint8_t *codes)
{
	const FlashModel *model = encoder->model;
	int length = model->projection.rows;
	float *row = encoder->projected;
	double log_error = 0;

	flash_weights_apply(&model->projection, encoder->kernels, sketches, encoder->scratch, row);
	for (int i = 0; i < sketches->count; i++, row += length, codes += model->code_bytes)
	{
		const FlashSketch *sketch = flash_sketch_at(sketches, i);
		float reach = in_units(model, sketch->norm);
		float outside =
			1 + FLASH_MIN(sketch->error * sketch->error, 0.02F) - flash_dot(row, row, length);
		float error = FLASH_MAX(outside, 0) * reach * reach;

		if (model->coding == FLASH_CODING_DIRECTION)
		{
			error += reach * reach * flash_codebook_encode(&model->codebook, row, codes);
			flash_direction_finish(model, row, reach, codes);
		}
		else
		{
			scale_row(row, length, reach);
			error += flash_codebook_encode(&model->codebook, row, codes);
		}
		log_error += logf((float) ERROR_FLOOR + error);
	}
	return log_error;
}

/* A node's own code is its sketch, which loses nothing unless it is too far out to measure. */
static double
copy_batch(const FlashModel *model, const FlashSketchArray *sketches, uint8_t *codes)
{
	double log_error = 0;

	for (int i = 0; i < sketches->count; i++, codes += model->own_code_bytes)
	{
		const FlashSketch *sketch = flash_sketch_at(sketches, i);
		double remoteness = in_units(model, sketch->norm) / MAX_REACH;

		memcpy(codes, sketch, model->own_code_bytes);
		log_error += log(ERROR_FLOOR + remoteness * remoteness);
	}
	return log_error;
}

double
flash_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches, uint8_t *codes)
{
	const FlashModel *model = encoder->model;
	double log_error = 0;

	for (int first = 0; first < sketches->count; first += FLASH_MULTIPLY_BATCH)
	{
		FlashSketchArray batch = flash_sketch_slice(sketches, first, FLASH_MULTIPLY_BATCH);

		flash_poll();
		log_error += model->coding == FLASH_CODING_OFFSET ? copy_batch(model, &batch, codes)
														  : encode_batch(encoder, &batch, codes);
		codes += (size_t) batch.count * model->own_code_bytes;
	}
	return log_error;
}
