#include "flash.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/build/locality.h"
#include "core/train/train.h"
#include "host.h"

#define CENTRE_ROWS 255

/* What one thread needs to turn vectors into points. */
typedef struct Rotator
{
	FlashSpace space;
	FlashPoint point;
} Rotator;

typedef struct Flash
{
	Method method;
	FlashModel model;
	Rotator rotator;
} Flash;

static void
rotator_init(Rotator *rotator, int dimensions)
{
	flash_space_init(&rotator->space, &flash_l2_metric, dimensions);
	flash_point_init(&rotator->point, &rotator->space);
}

static const FlashPoint *
rotate(Rotator *rotator, const float *vector, const FlashPoint *centre)
{
	flash_point_from_vector(&rotator->point, &rotator->space, vector);
	if (centre != NULL)
		flash_point_add(&rotator->point, centre, -1, rotator->space.coordinates);
	return &rotator->point;
}

/* Sketch some rows, about `centre` if there is one, into newly allocated memory. */
static FlashSketchArray
sketch_rows(Rotator *rotator, const Vectors *base, int first, int most, const FlashPoint *centre)
{
	int coordinates = rotator->space.coordinates;
	FlashSketchFormat format = centre ? flash_centred_format(coordinates)
									  : (FlashSketchFormat){coordinates, FLASH_UNCENTRED_BITS};
	size_t size = flash_sketch_size(format);
	int count = FLASH_MIN(most, base->count - first);
	uint8_t *sketches = flash_alloc(size * count);

	for (int i = 0; i < count; i++)
		flash_sketch_encode(format, rotate(rotator, flash_vector_at(base, first + i), centre),
							(FlashSketch *) (sketches + i * size));
	return (FlashSketchArray){format, sketches, size, count};
}

static void
train(Flash *flash, const Vectors *base, CodeShape shape)
{
	FlashTraining training = {
		.dimensions = base->dimensions,
		.components = shape.components,
		.codes[FLASH_CODING_PLAIN] = {shape.subspaces, flash_useful_subspaces(base->dimensions)},
	};
	FlashModelHeader *image = flash_alloc(flash_training_model_size(&training));
	FlashSketchArray sketches = sketch_rows(&flash->rotator, base, 0, CENTRE_ROWS, NULL);
	FlashPoint centre;

	flash_point_init(&centre, &flash->rotator.space);
	flash_sketch_centre(&flash->rotator.space, &sketches, &centre);
	flash_free((void *) sketches.first);
	sketches = sketch_rows(&flash->rotator, base, 0, flash_training_rows(base).count, &centre);
	if (!flash_train(&training, flash_kernels(FLASH_SIMD_AUTO), &sketches, &centre, image))
		flash_fail("the linear algebra libraries gave a wrong result");
	flash_free((void *) sketches.first);
	flash_model_attach(&flash->model, image);
}

static uint8_t *
encode(const FlashModel *model, const Vectors *base, const FlashKernels *kernels)
{
	uint8_t *codes = flash_alloc((size_t) base->count * model->code_bytes);

#pragma omp parallel
	{
		Rotator rotator;
		FlashEncoder encoder;

		rotator_init(&rotator, base->dimensions);
		flash_encoder_init(&encoder, model, kernels);
#pragma omp for schedule(dynamic, 16)
		for (int first = 0; first < base->count; first += FLASH_MULTIPLY_BATCH)
		{
			FlashSketchArray sketches =
				sketch_rows(&rotator, base, first, FLASH_MULTIPLY_BATCH, &model->centre);

			flash_encode(&encoder, &sketches, codes + (size_t) first * model->code_bytes);
			flash_free((void *) sketches.first);
		}
		flash_encoder_free(&encoder);
	}
	return codes;
}

static void
vector_table(Method *method, const float *vector, uint8_t *table)
{
	Flash *flash = (Flash *) method;

	flash->model.methods->query_table(&flash->model, method->computer.kernels,
									  rotate(&flash->rotator, vector, &flash->model.centre), false,
									  table);
}

static float
spacing(const Method *method)
{
	return ((const Flash *) method)->model.header->spacing;
}

/* The model does not keep the scale of its SDT, so that is worked out again. */
static double
table_scale(const FlashModel *model)
{
	uint8_t sdt[FLASH_MAX_SUBSPACES * FLASH_CENTROIDS * FLASH_CENTROIDS];
	double unit = model->header->unit;

	return flash_codebook_sdt(&model->codebook, sdt) / (unit * unit);
}

Method *
flash_make_flash(const Vectors *base, CodeShape shape, const FlashKernels *kernels)
{
	Flash *flash = flash_alloc_zero(sizeof(Flash));
	const FlashModel *model = &flash->model;

	rotator_init(&flash->rotator, base->dimensions);
	train(flash, base, shape);
	flash->method = (Method){
		.base = base,
		.shape = {model->header->subspaces, model->header->components},
		.computer = flash_distance_computer(model, kernels),
		.node_codes = encode(model, base, kernels),
		.outside_bytes = model->size,
		.scale = table_scale(model),
		.vector_table = vector_table,
		.spacing = spacing,
	};
	if (model->header->coding != FLASH_CODING_PLAIN)
		flash_fail("training chose other codes than the paper's");
	return &flash->method;
}

void
flash_order_rows(Method *method)
{
	size_t code_bytes = method->computer.code_bytes;
	int count = method->base->count;
	int *order = flash_alloc(sizeof(int) * count);
	uint8_t *codes = flash_alloc(code_bytes * count);

	flash_order_codes(&method->computer, method->node_codes, count, order);
	for (int i = 0; i < count; i++)
		memcpy(codes + i * code_bytes, flash_method_code(method, order[i]), code_bytes);
	flash_free((void *) method->node_codes);
	method->node_codes = codes;
	method->order = order;
}
