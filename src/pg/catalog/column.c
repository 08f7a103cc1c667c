#include "postgres.h"

#include "access/genam.h"
#include "utils/rel.h"

#include "pg/catalog/column.h"
#include "pg/type/vector.h"

#define CONSTANT_FUNCTION(name, value)                                                             \
	PG_FUNCTION_INFO_V1(name);                                                                     \
	Datum name(PG_FUNCTION_ARGS)                                                                   \
	{                                                                                              \
		PG_RETURN_INT32(value);                                                                    \
	}

CONSTANT_FUNCTION(flash_hnsw_l2_metric, FLASH_METRIC_L2)
CONSTANT_FUNCTION(flash_hnsw_ip_metric, FLASH_METRIC_INNER_PRODUCT)
CONSTANT_FUNCTION(flash_hnsw_cosine_metric, FLASH_METRIC_COSINE)
CONSTANT_FUNCTION(flash_hnsw_l1_metric, FLASH_METRIC_L1)
CONSTANT_FUNCTION(flash_hnsw_vector_format, FLASH_ELEMENT_FLOAT)
CONSTANT_FUNCTION(flash_hnsw_halfvec_format, FLASH_ELEMENT_HALF)

static int
ask_class(Relation index, uint16 procedure)
{
	return DatumGetInt32(FunctionCall1(index_getprocinfo(index, 1, procedure), (Datum) 0));
}

FlashColumn
flash_column(Relation index)
{
	return (FlashColumn){ask_class(index, FLASH_METRIC_PROC), ask_class(index, FLASH_FORMAT_PROC)};
}

int
flash_declared_dimensions(Relation index)
{
	return Max(TupleDescAttr(RelationGetDescr(index), 0)->atttypmod, 0);
}

/* A finite half is a float's bits shifted down, with an exponent that is 112 too small. */
static float *
widen_halves(const uint16 *halves, int count)
{
	float *values = palloc(sizeof(float) * count);

	for (int i = 0; i < count; i++)
	{
		uint32 bits = (uint32) (halves[i] & 0x8000) << 16 | (uint32) (halves[i] & 0x7fff) << 13;

		memcpy(&values[i], &bits, sizeof(bits));
		values[i] *= 0x1p112F;
	}
	return values;
}

/* A halfvec has the header of a vector. */
FlashValues
flash_column_values(FlashColumn column, Datum datum)
{
	const FlashVector *vector = flash_vector_from_datum(datum);
	size_t element_size = column.format == FLASH_ELEMENT_HALF ? sizeof(uint16) : sizeof(float);

	if (VARSIZE(vector) < FLASH_VECTOR_SIZE(0) || vector->dims < 1 ||
		vector->dims > FLASH_VECTOR_MAX_DIMS ||
		VARSIZE(vector) != FLASH_VECTOR_SIZE(0) + element_size * vector->dims)
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("the size of a vector does not match its dimensions"));
	if (column.format == FLASH_ELEMENT_HALF)
		return (FlashValues){vector->dims,
							 widen_halves((const uint16 *) vector->values, vector->dims)};
	return (FlashValues){vector->dims, vector->values};
}

void
flash_check_row_dimensions(Relation index, int expected, int dimensions)
{
	if (dimensions != expected)
		ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
				errmsg("expected %d dimensions, not %d", expected, dimensions),
				errdetail("All vectors in index \"%s\" must have the same dimensions.",
						  RelationGetRelationName(index)),
				errhint("For a column of mixed dimensions, make a partial index for each."));
}
