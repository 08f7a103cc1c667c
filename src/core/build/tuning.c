#include "core/build/tuning.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Rounding a query's weights moves a product by less than this many of its steps. */
#define ROUNDING_STEPS 1.5F

/* In units. Farther points are pulled in, so that their squares stay finite. */
#define MAX_REACH 1e6

void
flash_truth_init(FlashTruth *truth)
{
	for (int i = 0; i < FLASH_BASE_ROWS; i++)
		truth->distances[i] = INFINITY;
	truth->copies = truth->crowd = 0;
}

void
flash_truth_add(FlashTruth *truth, double distance)
{
	int position = FLASH_BASE_ROWS - 1;

	if (!(distance < truth->distances[position]))
		return;
	for (; position > 0 && truth->distances[position - 1] > distance; position--)
		truth->distances[position] = truth->distances[position - 1];
	truth->distances[position] = distance;
}

void
flash_truth_merge(FlashTruth *truth, const FlashTruth *other)
{
	for (int i = 0; i < FLASH_BASE_ROWS; i++)
		flash_truth_add(truth, other->distances[i]);
	truth->copies += other->copies;
	truth->crowd += other->crowd;
}

/* A sampled row as a query would be before it is centred. */
static void
decode_query(const FlashTuner *tuner, int query, FlashPoint *point)
{
	flash_point_init(point, tuner->space);
	flash_sketch_decode(tuner->queries.format, flash_sketch_at(&tuner->queries, query), point);
	point->error = 0;
	flash_point_add(point, tuner->centre, 1, tuner->space->coordinates);
}

/* As a model's unit is chosen, from the queries that are not the centre itself. */
static double
typical_norm(const FlashSketchArray *queries)
{
	double norms[FLASH_MAX_TUNING_QUERIES];
	int count = 0;

	FLASH_ASSERT(queries->count <= FLASH_MAX_TUNING_QUERIES);
	for (int q = 0; q < queries->count; q++)
		if (flash_sketch_at(queries, q)->norm > 0)
			norms[count++] = flash_sketch_at(queries, q)->norm;
	return count > 0 ? flash_nth_value(norms, count, count * 9 / 10) : 1;
}

static float
in_units(const FlashTuner *tuner, double norm)
{
	return (float) FLASH_MIN(norm / tuner->unit, MAX_REACH);
}

void
flash_tuner_init(FlashTuner *tuner, const FlashKernels *kernels, const FlashSpace *space,
				 const FlashPoint *centre, const FlashSketchArray *queries)
{
	size_t count = queries->count;
	size_t padded;

	*tuner = (FlashTuner){
		.kernels = kernels,
		.space = space,
		.centre = centre,
		.unit = typical_norm(queries),
		.queries = *queries,
		.weights = flash_weights_create(queries->count, space->coordinates),
	};
	padded = tuner->weights.rows;
	tuner->truths = flash_alloc(sizeof(FlashTruth) * count);
	tuner->radii = flash_alloc(sizeof(double) * count);
	tuner->points = flash_alloc(sizeof(FlashPoint) * count);
	tuner->probes = flash_alloc(sizeof(FlashProbe) * count);
	tuner->norms = flash_alloc(sizeof(float) * count * 3);
	tuner->margins = tuner->norms + count;
	tuner->limits = tuner->margins + count;
	tuner->products = flash_alloc(sizeof(float) * padded * FLASH_MULTIPLY_BATCH);
	tuner->scratch = flash_alloc(flash_weights_scratch_size(&tuner->weights, FLASH_MULTIPLY_BATCH));

	for (int q = 0; q < queries->count; q++)
	{
		decode_query(tuner, q, &tuner->points[q]);
		flash_probe_init(&tuner->probes[q], kernels, space, queries->format, centre,
						 &tuner->points[q]);
		flash_weights_set_row(&tuner->weights, q, tuner->points[q].direction);
		flash_truth_init(&tuner->truths[q]);
		tuner->norms[q] = in_units(tuner, tuner->points[q].norm);
		tuner->margins[q] = ROUNDING_STEPS * tuner->weights.steps[q];
		tuner->limits[q] = FLT_MAX;
		tuner->radii[q] = -INFINITY;
	}
}

/*
 * In units, every metric orders rows by own - 2 |query| |row| cosine, where `own` is the row's
 * squared norm or, for inner product, zero. This is that measure for a query's farthest true row.
 */
static float
truth_limit(const FlashTuner *tuner, int query)
{
	const FlashProbe *probe = &tuner->probes[query];
	double distance = tuner->truths[query].distances[FLASH_BASE_ROWS - 1];
	double unit = tuner->unit;
	double limit;

	if (tuner->truths[query].crowd < FLASH_MAX_CROWD)
		distance = FLASH_MAX(distance, tuner->radii[query]);
	if (probe->metric->by_product)
		limit = 2 * (distance + probe->centre_product);
	else
		limit = probe->metric->to_square(distance) - probe->query->norm * probe->query->norm;
	return (float) FLASH_CLAMP(limit / unit / unit, -FLT_MAX, FLT_MAX);
}

/* Replace each cosine by how far the row may lie within the query's limit. Are any positive? */
FLASH_VECTORISED static bool
find_contenders(const FlashTuner *tuner, float norm, float own, float *restrict cosines)
{
	int any = 0;

	for (int q = 0; q < tuner->queries.count; q++)
	{
		cosines[q] =
			tuner->limits[q] - own + 2 * norm * tuner->norms[q] * (cosines[q] + tuner->margins[q]);
		any |= cosines[q] > 0;
	}
	return any;
}

static void
observe_contender(FlashTuner *tuner, int query, const FlashSketch *sketch)
{
	FlashTruth *truth = &tuner->truths[query];
	double distance;

	if (memcmp(sketch, flash_sketch_at(&tuner->queries, query),
			   flash_sketch_size(tuner->queries.format)) == 0)
	{
		truth->copies++;
		return;
	}
	distance = flash_probe_estimate(&tuner->probes[query], sketch).distance;
	flash_truth_add(truth, distance);
	truth->crowd += distance < tuner->radii[query];
	tuner->limits[query] = truth_limit(tuner, query);
}

static void
observe_batch(FlashTuner *tuner, const FlashSketchArray *rows)
{
	bool by_product = tuner->space->metric->by_product;

	flash_weights_apply(&tuner->weights, tuner->kernels, rows, tuner->scratch, tuner->products);
	for (int i = 0; i < rows->count; i++)
	{
		const FlashSketch *sketch = flash_sketch_at(rows, i);
		float *leeway = tuner->products + i * tuner->weights.rows;
		float norm = in_units(tuner, sketch->norm);

		if (!find_contenders(tuner, norm, by_product ? 0 : norm * norm, leeway))
			continue;
		for (int q = 0; q < tuner->queries.count; q++)
			if (leeway[q] > 0)
				observe_contender(tuner, q, sketch);
	}
}

void
flash_tuner_observe(FlashTuner *tuner, const FlashSketchArray *rows)
{
	for (int first = 0; first < rows->count; first += FLASH_MULTIPLY_BATCH)
	{
		FlashSketchArray batch = flash_sketch_slice(rows, first, FLASH_MULTIPLY_BATCH);

		observe_batch(tuner, &batch);
	}
}

void
flash_tuner_add_copies(FlashTuner *tuner)
{
	for (int q = 0; q < tuner->queries.count; q++)
		for (uint32_t copy = 1; copy < FLASH_MIN(tuner->truths[q].copies, FLASH_BASE_ROWS + 1);
			 copy++)
			flash_truth_add(
				&tuner->truths[q],
				flash_probe_estimate(&tuner->probes[q], flash_sketch_at(&tuner->queries, q))
					.distance);
}

/* A query with a whole answer of copies finds them at any width, and would only walk them all. */
int
flash_tuner_hits(const FlashTuner *tuner, FlashStore *store, const FlashModel *model, int query,
				 FlashSearchOptions options)
{
	const FlashTruth *truth = &tuner->truths[query];
	FlashSearch search;
	FlashPoint point;
	int hits = 0;

	if (truth->copies > FLASH_BASE_ROWS)
		return FLASH_BASE_ROWS;
	decode_query(tuner, query, &point);
	flash_search_begin(&search, store, model, tuner->kernels, tuner->space, &point, options);
	flash_search_advance(&search, FLASH_BASE_ROWS);
	for (size_t i = 0; i < search.finds.count; i++)
		hits += search.finds.items[i].estimate.distance <= truth->distances[FLASH_BASE_ROWS - 1];
	if (search.finished)
		hits = FLASH_BASE_ROWS;
	flash_search_end(&search);
	flash_free(point.direction);
	return FLASH_MIN(hits, FLASH_BASE_ROWS);
}
