/*
 * The distance functions behind the operators. An index scan calls one for each row it reranks.
 *
 * Element i is added to lane i % LANES of a float sum, and the lanes are folded in a fixed order.
 * That lets the compiler use whatever SIMD width the CPU has without reordering one addition, so
 * with fused multiply-add turned off (see the Makefile) every CPU gives the same bits.
 */
#include "postgres.h"

#include <math.h>

#include "core/base/platform.h"
#include "pg/type/vector.h"

#define LANES 32

#define CLONED_PER_CPU FLASH_CLONED("avx2")

typedef float (*Term)(float a, float b);
typedef double (*Distance)(const float *a, const float *b, int dims);

static inline float
product(float a, float b)
{
	return a * b;
}

static inline float
squared_difference(float a, float b)
{
	return (a - b) * (a - b);
}

static inline float
absolute_difference(float a, float b)
{
	return fabsf(a - b);
}

static pg_attribute_always_inline float
sum_terms(Term term, const float *a, const float *b, int dims)
{
	float lanes[LANES] = {0};

	for (; dims >= LANES; dims -= LANES, a += LANES, b += LANES)
		for (int lane = 0; lane < LANES; lane++)
			lanes[lane] += term(a[lane], b[lane]);
	for (int lane = 0; lane < dims; lane++)
		lanes[lane] += term(a[lane], b[lane]);

#pragma GCC unroll 5
	for (int width = LANES / 2; width > 0; width /= 2)
		for (int lane = 0; lane < width; lane++)
			lanes[lane] += lanes[lane + width];
	return lanes[0];
}

CLONED_PER_CPU static double
inner_product(const float *a, const float *b, int dims)
{
	return sum_terms(product, a, b, dims);
}

CLONED_PER_CPU static double
l2_squared_distance(const float *a, const float *b, int dims)
{
	return sum_terms(squared_difference, a, b, dims);
}

CLONED_PER_CPU static double
l1_distance(const float *a, const float *b, int dims)
{
	return sum_terms(absolute_difference, a, b, dims);
}

/* NaN if either vector is zero. Rounding can take the cosine past 1, hence the clamp. */
static double
cosine_distance(const float *a, const float *b, int dims)
{
	double norms = sqrt(inner_product(a, a, dims) * inner_product(b, b, dims));
	double cosine = inner_product(a, b, dims) / norms;

	if (cosine > 1)
		return 0;
	if (cosine < -1)
		return 2;
	return 1 - cosine;
}

static inline double
measure_arguments(FunctionCallInfo fcinfo, Distance distance)
{
	FlashVector *a = PG_GETARG_FLASH_VECTOR(0);
	FlashVector *b = PG_GETARG_FLASH_VECTOR(1);

	flash_vector_check_same_dims(a->dims, b->dims);

	double result = distance(a->values, b->values, a->dims);

	PG_FREE_IF_COPY(a, 0);
	PG_FREE_IF_COPY(b, 1);
	return result;
}

PG_FUNCTION_INFO_V1(flash_vector_l2_distance);
Datum
flash_vector_l2_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(sqrt(measure_arguments(fcinfo, l2_squared_distance)));
}

PG_FUNCTION_INFO_V1(flash_vector_l2_squared_distance);
Datum
flash_vector_l2_squared_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, l2_squared_distance));
}

PG_FUNCTION_INFO_V1(flash_vector_inner_product);
Datum
flash_vector_inner_product(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, inner_product));
}

PG_FUNCTION_INFO_V1(flash_vector_negative_inner_product);
Datum
flash_vector_negative_inner_product(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(-measure_arguments(fcinfo, inner_product));
}

PG_FUNCTION_INFO_V1(flash_vector_cosine_distance);
Datum
flash_vector_cosine_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, cosine_distance));
}

PG_FUNCTION_INFO_V1(flash_vector_l1_distance);
Datum
flash_vector_l1_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, l1_distance));
}

/* The angle between vectors of length 1, in half turns. */
PG_FUNCTION_INFO_V1(flash_vector_spherical_distance);
Datum
flash_vector_spherical_distance(PG_FUNCTION_ARGS)
{
	double cosine = measure_arguments(fcinfo, inner_product);

	PG_RETURN_FLOAT8(acos(fabs(cosine) > 1 ? copysign(1, cosine) : cosine) / M_PI);
}
