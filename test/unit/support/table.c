#include "table.h"

#include "core/train/algebra.h"
#include "host.h"
#include "tap.h"

#define CENTRE_ROWS 100
#define TRAINING_ROWS 600

/* A vector with no direction gets the sketch of the centre. */
static FlashSketchArray
make_sketches(const FlashTable *table, FlashSketchFormat format, int count)
{
	size_t size = flash_sketch_size(format);
	uint8_t *sketches = flash_alloc_zero(size * count);
	FlashPoint point;

	flash_point_init(&point, &table->space);
	for (int i = 0; i < count; i++)
		if (flash_point_from_vector(&point, &table->space, flash_vector(&table->vectors, i)))
		{
			flash_point_add(&point, &table->centre, -1, format.coordinates);
			flash_sketch_encode(format, &point, (FlashSketch *) (sketches + i * size));
		}
	flash_free(point.direction);
	return (FlashSketchArray){format, sketches, size, count};
}

static FlashTable *
sketch_table(FlashVectors vectors, const FlashMetric *metric, FlashCoding coding)
{
	FlashTable *table = flash_alloc_zero(sizeof(FlashTable));
	int coordinates = flash_space_coordinates(vectors.dimensions);
	FlashSketchArray uncentred;

	table->vectors = vectors;
	table->kernels = flash_kernels(FLASH_SIMD_AUTO);
	flash_space_init(&table->space, metric, vectors.dimensions);
	flash_point_init(&table->centre, &table->space);
	uncentred = make_sketches(table, (FlashSketchFormat){coordinates, FLASH_UNCENTRED_BITS},
							  FLASH_MIN(vectors.rows, CENTRE_ROWS));
	flash_sketch_centre(&table->space, &uncentred, &table->centre);
	table->sketches = make_sketches(table, flash_sketch_format(coding, coordinates),
									vectors.rows + FLASH_QUERIES);
	table->sketches.count = vectors.rows;
	return table;
}

FlashTable *
flash_table_sketch(FlashVectors vectors, const FlashMetric *metric)
{
	return sketch_table(vectors, metric, FLASH_CODING_PLAIN);
}

FlashTable *
flash_table_untrained(FlashVectors vectors, const FlashMetric *metric)
{
	FlashTable *table = flash_table_sketch(vectors, metric);

	table->centre.norm = 0;
	table->sketches = make_sketches(
		table, (FlashSketchFormat){table->space.coordinates, FLASH_UNCENTRED_BITS}, vectors.rows);
	return table;
}

FlashSketchArray
flash_table_slice(const FlashTable *table, int first, int count)
{
	FlashSketchArray slice = table->sketches;

	slice.first += first * slice.stride;
	slice.count = count;
	return slice;
}

static void
make_codes(FlashTable *table)
{
	size_t code_bytes = table->model.own_code_bytes;
	int rows = table->vectors.rows;
	FlashEncoder encoder;

	table->codes = flash_alloc(rows * code_bytes);
	flash_encoder_init(&encoder, &table->model, table->kernels);
	table->log_error = flash_encode(&encoder, &table->sketches, table->codes) / rows;
	flash_encoder_free(&encoder);
}

static void
train(FlashTable *table, FlashTraining training)
{
	FlashSketchArray sample =
		flash_table_slice(table, 0, FLASH_MIN(table->vectors.rows, TRAINING_ROWS));
	FlashModelHeader *image = flash_alloc(flash_training_model_size(&training));
	const char *failure = flash_algebra_load();
	long allocations;

	training.outline_basis = table->outline_basis =
		flash_alloc_zero(flash_outline_basis_size(table->space.coordinates));
	allocations = flash_live_allocations;
	flash_require(failure == NULL, failure);
	flash_require(flash_train(&training, table->kernels, &sample, &table->centre, image),
				  "training succeeds");
	EXPECT_EQUAL(flash_live_allocations, allocations);
	flash_model_attach(&table->model, image);
	table->computer = flash_distance_computer(&table->model, table->kernels);
	make_codes(table);
}

void
flash_table_train(FlashTable *table, int subspaces, int components)
{
	int dimensions = table->vectors.dimensions;

	train(table, (FlashTraining){.dimensions = dimensions,
								 .components = components,
								 .codes = {{subspaces, flash_useful_subspaces(dimensions)}}});
}

FlashTable *
flash_table_choosing(FlashVectors vectors, const FlashMetric *metric, bool offsets)
{
	FlashTable *table =
		sketch_table(vectors, metric, offsets ? FLASH_CODING_OFFSET : FLASH_CODING_PLAIN);
	FlashCodeRoom room = {.most = flash_useful_subspaces(vectors.dimensions)};
	FlashCodeRoom offset_room = {
		.most = flash_offset_coding.fixed_subspaces(table->space.coordinates, FLASH_MAX_SUBSPACES)};

	train(table, (FlashTraining){.dimensions = vectors.dimensions,
								 .crowded = offsets,
								 .codes = {room, room, offset_room}});
	return table;
}

FlashTable *
flash_table_of_bits(FlashVectors vectors, const FlashMetric *metric)
{
	FlashCoding coding = flash_bit_coding(metric);
	FlashTable *table = sketch_table(vectors, metric, coding);
	FlashTraining training = {.dimensions = vectors.dimensions};

	training.codes[coding].most =
		flash_codings[coding]->fixed_subspaces(table->space.coordinates, 0);
	train(table, training);
	return table;
}

FlashTable *
flash_table(FlashSpread spread, int rows, int dimensions, const FlashMetric *metric)
{
	FlashTable *table = flash_table_sketch(flash_vectors(spread, rows, dimensions), metric);

	flash_table_train(table, 0, 0);
	return table;
}

double
flash_table_distance(const FlashTable *table, const float *query, int row)
{
	return flash_true_distance(table->space.metric, query, flash_vector(&table->vectors, row),
							   table->vectors.dimensions);
}
