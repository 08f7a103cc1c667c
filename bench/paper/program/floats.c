#include "floats.h"

#include <string.h>

#include "baseline.h"
#include "core/base/arithmetic.h"
#include "core/train/algebra.h"
#include "core/vector/point.h"
#include "host.h"

#define VARIANCE_KEPT 0.9

/* Components are kept in whole cache lines, since a part of one costs as much. */
#define COMPONENT_UNIT 16

typedef struct Pca
{
	Baseline baseline;
	float *basis;
} Pca;

static float
between_floats(const Baseline *baseline, const void *from, const void *code)
{
	return (float) baseline->method.scale *
		   flash_squared_distance(from, code, (int) (baseline->code_size / sizeof(float)));
}

static void
copy(const Baseline *baseline, const float *vectors, int count, uint8_t *codes)
{
	memcpy(codes, vectors, count * baseline->code_size);
}

Method *
flash_make_float(const Vectors *base, CodeShape shape, const FlashKernels *kernels)
{
	Baseline *baseline = flash_baseline_create(sizeof(Baseline), base);

	(void) shape;
	baseline->method.precise = true;
	baseline->codes = (const uint8_t *) base->values;
	baseline->code_size = sizeof(float) * base->dimensions;
	baseline->encode = copy;
	baseline->between_codes = between_floats;
	return flash_baseline_finish(baseline, kernels);
}

/* Distances do not depend on the origin, so the mean is left in. */
static void
project(const Baseline *baseline, const float *vectors, int count, uint8_t *codes)
{
	const float *basis = ((const Pca *) baseline)->basis;
	int components = baseline->method.shape.components;
	int dimensions = baseline->method.base->dimensions;

	/* For one query, a matrix product would spend most of its time repacking the basis. */
	if (count == 1)
		for (int k = 0; k < components; k++)
			((float *) codes)[k] = flash_dot(vectors, basis + k * dimensions, dimensions);
	else
		flash_multiply_transposed(vectors, basis, count, components, dimensions, (float *) codes);
}

static float *
centred_copy(const Vectors *sample)
{
	size_t dimensions = sample->dimensions;
	float *mean = flash_mean_vector(sample);
	float *centred = flash_alloc(sizeof(float) * sample->count * dimensions);

	for (int row = 0; row < sample->count; row++)
		for (size_t i = 0; i < dimensions; i++)
			centred[row * dimensions + i] = flash_vector_at(sample, row)[i] - mean[i];
	flash_free(mean);
	return centred;
}

static int
count_components(const float *variances, int dimensions)
{
	double missing = 0;
	int components = 0;

	for (int i = 0; i < dimensions; i++)
		missing += VARIANCE_KEPT * variances[i];
	while (missing > 0 && components < dimensions)
		missing -= variances[components++];
	return FLASH_MIN(FLASH_ROUND_UP(components, COMPONENT_UNIT), dimensions);
}

Method *
flash_make_pca(const Vectors *base, CodeShape shape, const FlashKernels *kernels)
{
	Pca *pca = flash_baseline_create(sizeof(Pca), base);
	Baseline *baseline = &pca->baseline;
	Vectors sample = flash_training_rows(base);
	float *centred = centred_copy(&sample);
	float *variances = flash_alloc(sizeof(float) * base->dimensions);

	pca->basis = flash_alloc_zero(sizeof(float) * base->dimensions * base->dimensions);
	flash_add_moments(centred, base->dimensions, sample.count, pca->basis);
	if (!flash_eigenvectors(pca->basis, base->dimensions, variances))
		flash_fail("the linear algebra libraries gave a wrong result");
	shape = (CodeShape){.components = count_components(variances, base->dimensions)};
	flash_free(variances);
	flash_free(centred);

	baseline->method.shape = shape;
	baseline->code_size = sizeof(float) * shape.components;
	baseline->method.outside_bytes = baseline->code_size * base->dimensions;
	baseline->encode = project;
	baseline->between_codes = between_floats;
	return flash_baseline_finish(baseline, kernels);
}
