#include "core/coding/model.h"

#include "core/base/host.h"

const FlashCodingMethods *const flash_codings[FLASH_CODINGS] = {
	[FLASH_CODING_PLAIN] = &flash_plain_coding,
	[FLASH_CODING_DIRECTION] = &flash_direction_coding,
	[FLASH_CODING_OFFSET] = &flash_offset_coding,
	[FLASH_CODING_HAMMING] = &flash_hamming_coding,
	[FLASH_CODING_JACCARD] = &flash_jaccard_coding,
};

int
flash_code_bytes(FlashCoding coding, int subspaces)
{
	return flash_codeword_bytes(subspaces) + flash_codings[coding]->factor_bytes;
}

FlashCoding
flash_bit_coding(const FlashMetric *metric)
{
	return metric->normalised ? FLASH_CODING_JACCARD : FLASH_CODING_HAMMING;
}

FlashSketchFormat
flash_sketch_format(FlashCoding coding, int coordinates)
{
	if (flash_codings[coding]->of_bits)
		return (FlashSketchFormat){coordinates, FLASH_EXACT_BITS};
	if (flash_codings[coding]->sketch_is_code)
		return (FlashSketchFormat){coordinates, FLASH_FLOAT_BITS};
	return flash_centred_format(coordinates);
}

size_t
flash_model_size(const FlashModelHeader *header)
{
	const FlashCodingMethods *methods;
	int code_bytes;

	if (header->coordinates < 1 || header->coordinates > FLASH_MAX_COORDINATES ||
		header->subspaces < 1 || header->subspaces > 2 * FLASH_MAX_CODE_BYTES ||
		header->components < 1 || header->coding >= FLASH_CODINGS)
		return 0;
	methods = flash_codings[header->coding];
	code_bytes = flash_code_bytes(header->coding, header->subspaces);
	if (methods->has_fixed_shape != NULL
			? !methods->has_fixed_shape(header, code_bytes)
			: header->components > FLASH_MAX_COMPONENTS || code_bytes > FLASH_MAX_TRAINED_BYTES)
		return 0;
	return methods->model_size(header, code_bytes);
}

void
flash_model_attach(FlashModel *model, FlashModelHeader *image)
{
	*model = (FlashModel){
		.header = image,
		.size = flash_model_size(image),
		.methods = flash_codings[image->coding],
		.code_bytes = flash_code_bytes(image->coding, image->subspaces),
		.centre = {.norm = image->centre_norm, .direction = (float *) (image + 1)},
		.codebook = flash_codebook_shape(image->subspaces, image->components),
	};
	model->table_size = flash_table_size(model->code_bytes) + model->methods->terms_size;
	model->methods->attach(model);
}

FlashDistanceComputer
flash_distance_computer(const FlashModel *model, const FlashKernels *kernels)
{
	FlashDistanceComputer computer = model->methods->computer;
	bool sums_entries = computer.measure == NULL;

	computer.kernels = kernels;
	computer.data = model;
	computer.code_bytes = model->code_bytes;
	computer.table_size = model->table_size;
	computer.largest_distance = FLASH_FAR;
	if (!sums_entries)
		return computer;
	computer.largest_distance = FLASH_MIN(2 * model->code_bytes * FLASH_MAX_TABLE_ENTRY, FLASH_FAR);
	computer.measure = kernels->lookup;
	return computer;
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

double
flash_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches, uint8_t *codes)
{
	const FlashModel *model = encoder->model;
	double log_error = 0;

	for (int first = 0; first < sketches->count; first += FLASH_MULTIPLY_BATCH)
	{
		FlashSketchArray batch = flash_sketch_slice(sketches, first, FLASH_MULTIPLY_BATCH);

		flash_poll();
		log_error += model->methods->encode(encoder, &batch, codes);
		codes += (size_t) batch.count * model->own_code_bytes;
	}
	return log_error;
}
