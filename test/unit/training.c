/* Training on ordinary and on awkward samples, and the codes that come of it. */
#include <dirent.h>
#include <math.h>
#include <string.h>

#include "core/train/algebra.h"
#include "core/train/pca.h"
#include "core/train/trial.h"
#include "core/vector/probe.h"
#include "support/host.h"
#include "support/table.h"
#include "support/tap.h"

#define ROWS 400

static int
count_threads(void)
{
	DIR *tasks = opendir("/proc/self/task");
	int count = 0;

	if (tasks == NULL)
		return -1;
	for (struct dirent *task; (task = readdir(tasks)) != NULL;)
		count += task->d_name[0] != '.';
	closedir(tasks);
	return count;
}

static void
test_loading(void)
{
	const char *kept;

	setenv("OPENBLAS_NUM_THREADS", "4", 1);
	unsetenv("OMP_NUM_THREADS");
	EXPECT(flash_algebra_load() == NULL);
	kept = getenv("OPENBLAS_NUM_THREADS");
	EXPECT(kept != NULL && strcmp(kept, "4") == 0 && getenv("OMP_NUM_THREADS") == NULL);
	EXPECT_EQUAL(count_threads(), 1);
	flash_report("loading OpenBLAS starts no thread and leaves the environment as it was");
}

static void
expect_sound_model(const FlashTable *table)
{
	const FlashModel *model = &table->model;
	const FlashCodebook *codebook = &model->codebook;

	EXPECT(isfinite(table->log_error) && isfinite(model->header->spacing));
	EXPECT(isfinite(model->header->unit) && model->header->unit > 0);
	EXPECT_WITHIN(model->header->variance_kept, 0, 1);
	EXPECT_WITHIN(model->header->agreement, 0, 1);
	for (int i = 0; i < FLASH_CENTROIDS * codebook->subspaces * codebook->subspace_dims; i++)
		EXPECT(isfinite(codebook->centroids[i]));
	for (int s = 0; s < codebook->subspaces; s++)
		for (int a = 0; a < FLASH_CENTROIDS; a++)
			for (int b = 0; b <= a; b++)
			{
				const uint8_t *square = model->sdt + 256 * s;

				EXPECT_WITHIN(square[16 * a + b], a != b, a != b ? FLASH_MAX_TABLE_ENTRY : 0);
				EXPECT(square[16 * a + b] == square[16 * b + a]);
			}
}

/* The chance that a row is among the 40 nearest, if ties are broken at random. */
static double
chance_of_choice(const double *distances, int row)
{
	int nearer = 0;
	int tied = 0;

	for (int other = 0; other < ROWS; other++)
	{
		nearer += distances[other] < distances[row];
		tied += distances[other] == distances[row];
	}
	return FLASH_CLAMP((40.0 - nearer) / tied, 0, 1);
}

/* The share of each query's 10 nearest rows that are among the 40 nearest by code. */
static double
code_recall(const FlashTable *table)
{
	uint8_t lookups[FLASH_MAX_SUBSPACES * FLASH_CENTROIDS];
	double truths[2][ROWS];
	double coded[ROWS];
	FlashPoint point;
	double hits = 0;

	flash_point_init(&point, &table->space);
	for (int q = 0; q < FLASH_QUERIES; q++)
	{
		const float *query = flash_query(&table->vectors, q);
		FlashProbe probe;
		double true_limit;

		flash_point_from_vector(&point, &table->space, query);
		flash_probe_init(&probe, table->kernels, &table->space, table->sketches.format,
						 &table->centre, &point);
		table->model.methods->query_table(&table->model, table->kernels, &point,
										  table->space.metric == &flash_ip_metric, lookups);
		for (int row = 0; row < ROWS; row++)
		{
			truths[0][row] = truths[1][row] = flash_table_distance(table, query, row);
			coded[row] =
				flash_code_distance(lookups, flash_table_code(table, row), table->model.code_bytes);
		}
		true_limit = flash_nth_value(truths[1], ROWS, 10);
		for (int row = 0; row < ROWS; row++)
			if (truths[0][row] < true_limit)
				hits += chance_of_choice(coded, row);
	}
	return hits / (10 * FLASH_QUERIES);
}

static void
test_ranks_well(FlashVectors vectors, const FlashMetric *metric, const char *name)
{
	FlashTable *table = flash_table_sketch(vectors, metric);
	double recall;

	flash_table_train(table, 0, 0);
	expect_sound_model(table);
	recall = code_recall(table);
	EXPECT_WITHIN(recall, 0.9, 1);
	flash_report("codes rank %s vectors of %d dimensions by %s (recall %.2f)", name,
				 vectors.dimensions, flash_metric_name(metric), recall);
}

static void
test_awkward_rows(void)
{
	FlashVectors vectors = flash_vectors(FLASH_EMBEDDED, ROWS, 48);

	for (int row = 0; row < ROWS; row += 25)
		flash_vector(&vectors, row)[row % 48] = row % 2 ? 1e6F : -3e38F;
	test_ranks_well(vectors, &flash_l2_metric, "outlier-ridden");

	vectors = flash_vectors(FLASH_EMBEDDED, ROWS, 48);
	for (int row = 0; row < ROWS + FLASH_QUERIES; row++)
		for (int i = 4; i < 48; i++)
			flash_vector(&vectors, row)[i] = 7;
	test_ranks_well(vectors, &flash_l2_metric, "mostly constant");
}

static void
test_no_variance(FlashSpread spread, int rows, int dimensions)
{
	FlashTable *table =
		flash_table_sketch(flash_vectors(spread, rows, dimensions), &flash_l2_metric);

	flash_table_train(table, dimensions > 1000 ? 8 : 0, 0);
	expect_sound_model(table);
	for (int row = 1; row < rows; row++)
		EXPECT(memcmp(flash_table_code(table, row), table->codes, table->model.code_bytes) == 0);
	flash_report("%d %s rows of %d dimensions get one code", rows, flash_spread_names[spread],
				 dimensions);
}

static void
test_few_rows(void)
{
	for (int rows = 2; rows <= 26; rows += 8)
	{
		FlashTable *table = flash_table(FLASH_GAUSSIAN, rows, 20, &flash_l2_metric);

		expect_sound_model(table);
		EXPECT(memcmp(flash_table_code(table, 1), table->codes, table->model.code_bytes) != 0);
	}
	flash_report("a handful of rows is enough to train on");
}

static void
test_given_shapes(void)
{
	static const int shapes[][2] = {{1, 1}, {1, 37}, {3, 7},   {7, 3},   {9, 37}, {13, 0},
									{0, 5}, {0, 37}, {37, 37}, {255, 1}, {256, 0}};
	FlashTable *table =
		flash_table_sketch(flash_vectors(FLASH_EMBEDDED, ROWS, 37), &flash_l2_metric);

	for (int i = 0; i < LENGTH(shapes); i++)
	{
		const FlashModelHeader *header;
		double recall;

		flash_table_train(table, shapes[i][0], shapes[i][1]);
		header = table->model.header;
		expect_sound_model(table);
		EXPECT(shapes[i][0] == 0 || header->subspaces == shapes[i][0]);
		EXPECT(shapes[i][1] == 0 || header->components == shapes[i][1]);

		/* Chance would give 0.1. */
		recall = code_recall(table);
		EXPECT_WITHIN(recall, header->subspaces >= 9 && header->components >= 12 ? 0.9 : 0.12, 1);
		flash_report("subspaces = %d and components = %d (recall %.2f)", shapes[i][0], shapes[i][1],
					 recall);
	}
}

/* Embedded vectors lie close to a space of 20 dimensions. */
static void
test_components(int dimensions)
{
	FlashTable *table =
		flash_table_sketch(flash_vectors(FLASH_EMBEDDED, 100, dimensions), &flash_l2_metric);
	int coordinates = table->space.coordinates;
	long polls = flash_polls;
	FlashSample sample;
	float *basis;
	int rank;

	flash_sample_init(&sample, &table->sketches, table->kernels);
	basis = flash_pca(&sample, 20, &rank);
	for (int a = 0; a < 20; a++)
		for (int b = 0; b <= a; b++)
			EXPECT_NEAR(flash_dot(basis + a * coordinates, basis + b * coordinates, coordinates),
						a == b, 1e-4);
	EXPECT(flash_polls > polls);
	flash_table_train(table, 8, 20);
	EXPECT_WITHIN(table->model.header->variance_kept, 0.95, 1);
	flash_report("the components of %d dimensions are orthonormal and leading", dimensions);
}

/*
 * Coordinates of a hundredth of the others' size are still above the sketches' error. The centre, a
 * median of rotated coordinates, lies off the rows' space and so adds one to its rank.
 */
static void
test_rank(float size, int least, int most)
{
	FlashVectors vectors = flash_vectors(FLASH_GAUSSIAN, ROWS, 32);
	FlashTable *table;
	FlashSample sample;
	int rank;

	for (int row = 0; row < ROWS; row++)
		for (int i = 16; i < 32; i++)
			flash_vector(&vectors, row)[i] *= size;
	table = flash_table_sketch(vectors, &flash_l2_metric);
	flash_sample_init(&sample, &table->sketches, table->kernels);
	flash_free(flash_pca(&sample, 32, &rank));
	EXPECT_WITHIN(rank, least, most);
	flash_report("16 coordinates and 16 of %g times their size have rank %d", size, rank);
}

static void
test_repeatable_and_drift(void)
{
	FlashTable *first = flash_table(FLASH_EMBEDDED, ROWS, 48, &flash_l2_metric);
	FlashTable *second = flash_table(FLASH_EMBEDDED, ROWS, 48, &flash_l2_metric);
	FlashTable *strange =
		flash_table_sketch(flash_vectors(FLASH_GAUSSIAN, 16, 48), &flash_l2_metric);
	uint8_t codes[16 * FLASH_MAX_CODE_BYTES];
	FlashEncoder encoder;

	EXPECT(first->model.size == second->model.size &&
		   memcmp((uint8_t *) first->model.header, second->model.header, first->model.size) == 0);
	flash_report("the same sample gives the same model");

	for (int i = 0; i < 16; i++)
		((FlashSketch *) flash_sketch_at(&strange->sketches, i))->norm =
			(float) first->model.header->unit;
	flash_encoder_init(&encoder, &first->model, first->kernels);
	EXPECT_WITHIN(flash_encode(&encoder, &strange->sketches, codes) / 16 - first->log_error, 1, 10);
	flash_report("rows unlike the sample have a greater quantisation error");
}

/* Any `subspaces` and `pca_dims` can be asked for, so their product can be any length. */
static void
test_arrangement_is_rotation(void)
{
	float rows[2][FLASH_MAX_COMPONENTS];
	uint64_t random = 1;

	for (int i = 0; i < 2 * FLASH_MAX_COMPONENTS; i++)
		rows[i % 2][i / 2] = (float) flash_random_fraction(&random) - 0.25F;
	for (int components = 1; components <= FLASH_MAX_COMPONENTS; components++)
		for (int subspaces = 1; subspaces <= FLASH_MAX_SUBSPACES; subspaces += 51)
		{
			FlashShape shape = {subspaces, components, true};
			int length =
				2 * flash_codeword_bytes(subspaces) * FLASH_DIVIDE_UP(components, subspaces);
			float *arranged = flash_shape_arrange(shape, rows[0], 2, FLASH_MAX_COMPONENTS, 1);

			for (int other = 0; other < 2; other++)
				EXPECT_NEAR(flash_dot(arranged, arranged + other * length, length),
							flash_dot(rows[0], rows[other], components), 1e-3);
			flash_free(arranged);
		}
	flash_report("mixing components keeps lengths and angles, whatever their number");
}

/* Two rows at the centre of a sphere of others, in a table so small that few are trained on. */
static void
test_rare_hubs(void)
{
	enum
	{
		SAMPLED = 4096,
		DIMENSIONS = 64
	};
	FlashCodeRoom room = {.most = flash_useful_subspaces(DIMENSIONS)};
	FlashTraining training = {.dimensions = DIMENSIONS, .rows = SAMPLED, .codes = {room, room}};
	FlashModelHeader *image = flash_alloc(flash_training_model_size(&training));

	for (int first_hub = 0; first_hub <= 16; first_hub += 2)
	{
		FlashVectors vectors = flash_vectors(FLASH_GAUSSIAN, SAMPLED, DIMENSIONS);
		FlashTable *table;

		for (int row = 0; row < SAMPLED; row++)
		{
			float *vector = flash_vector(&vectors, row);
			float length = sqrtf(flash_dot(vector, vector, DIMENSIONS));
			bool is_hub = first_hub > 0 && row / 2 == first_hub / 2;

			for (int i = 0; i < DIMENSIONS; i++)
				vector[i] *= (is_hub ? 0.1F : 1) / length;
		}
		table = flash_table_sketch(vectors, &flash_l2_metric);
		EXPECT(flash_train(&training, table->kernels, &table->sketches, &table->centre, image));
		EXPECT_EQUAL(image->coding, first_hub > 0 ? FLASH_CODING_DIRECTION : FLASH_CODING_PLAIN);
	}
	flash_report("rare hubs get direction codes, wherever in the sample they fall");
}

int
main(void)
{
	test_arrangement_is_rotation();
	test_loading();
	for (int m = 0; m < FLASH_METRICS; m++)
		test_ranks_well(flash_vectors(FLASH_EMBEDDED, ROWS, 48), flash_metrics[m], "embedded");
	test_ranks_well(flash_vectors(FLASH_EMBEDDED, ROWS, 256), &flash_cosine_metric, "embedded");
	test_ranks_well(flash_vectors(FLASH_GAUSSIAN, ROWS, 1), &flash_l2_metric, "Gaussian");
	test_ranks_well(flash_vectors(FLASH_GAUSSIAN, ROWS, 3), &flash_l2_metric, "Gaussian");
	test_ranks_well(flash_vectors(FLASH_OFFSET, ROWS, 17), &flash_l2_metric, "offset");
	test_ranks_well(flash_vectors(FLASH_HUGE, ROWS, 4), &flash_l2_metric, "huge");
	test_ranks_well(flash_vectors(FLASH_TINY, ROWS, 17), &flash_l2_metric, "tiny");
	test_awkward_rows();
	test_no_variance(FLASH_ZERO, 50, 20);
	test_no_variance(FLASH_EQUAL, 50, 20);
	test_no_variance(FLASH_EQUAL, 1, 1);
	test_no_variance(FLASH_ZERO, 3, 1100);
	test_no_variance(FLASH_EQUAL, 3, 16000);
	test_few_rows();
	test_rare_hubs();
	test_given_shapes();
	test_components(200);
	test_components(1100);
	test_components(16000);
	test_rank(0, 17, 17);
	test_rank(0.01F, 24, 32);
	test_repeatable_and_drift();
	EXPECT_EQUAL(count_threads(), 1);
	flash_report("training starts no thread");
	return flash_finish();
}
