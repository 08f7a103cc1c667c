/* The support functions of the operator classes for vector and halfvec. */
#include "postgres.h"

#include "pg/catalog/column.h"
#include "pg/type/vector.h"

/* A halfvec has the header of a vector. */
static const FlashVector *
checked_vector(Datum datum, size_t element_size)
{
	const FlashVector *vector = flash_vector_from_datum(datum);

	if (VARSIZE(vector) < FLASH_VECTOR_SIZE(0) || vector->dims < 1 ||
		vector->dims > FLASH_VECTOR_MAX_DIMS ||
		VARSIZE(vector) != FLASH_VECTOR_SIZE(0) + element_size * vector->dims)
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("the size of a vector does not match its dimensions"));
	return vector;
}

static FlashValues
vector_values(Datum datum)
{
	const FlashVector *vector = checked_vector(datum, sizeof(float));

	return (FlashValues){vector->dims, vector->values};
}

/* A finite half is a float's bits shifted down, with an exponent that is 112 too small. */
static FlashValues
halfvec_values(Datum datum)
{
	const FlashVector *vector = checked_vector(datum, sizeof(uint16));
	const uint16 *halves = (const uint16 *) vector->values;
	int count = vector->dims;
	float *values = palloc(sizeof(float) * count);

	for (int i = 0; i < count; i++)
	{
		uint32 bits = (uint32) (halves[i] & 0x8000) << 16 | (uint32) (halves[i] & 0x7fff) << 13;

		memcpy(&values[i], &bits, sizeof(bits));
		values[i] *= 0x1p112F;
	}
	return (FlashValues){count, values};
}

static const FlashColumnType vector_type = {.values = vector_values,
											.check_same_dimensions = flash_vector_check_same_dims};
static const FlashColumnType halfvec_type = {.values = halfvec_values,
											 .check_same_dimensions = flash_vector_check_same_dims};

FLASH_SUPPORT_FUNCTION(flash_hnsw_vector_format, type, vector_type)
FLASH_SUPPORT_FUNCTION(flash_hnsw_halfvec_format, type, halfvec_type)

FLASH_SUPPORT_FUNCTION(flash_hnsw_l2_metric, metric, flash_l2_metric)
FLASH_SUPPORT_FUNCTION(flash_hnsw_ip_metric, metric, flash_ip_metric)
FLASH_SUPPORT_FUNCTION(flash_hnsw_cosine_metric, metric, flash_cosine_metric)
FLASH_SUPPORT_FUNCTION(flash_hnsw_l1_metric, metric, flash_l1_metric)
