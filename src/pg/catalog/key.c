#include "postgres.h"

#include "access/genam.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/uuid.h"

#include "pg/catalog/column.h"
#include "pg/catalog/key.h"

int
flash_key_width(Oid type)
{
	switch (type)
	{
		case BOOLOID:
		case INT2OID:
		case INT4OID:
		case DATEOID:
		case TEXTOID:
		case ANYELEMENTOID:
			return sizeof(uint32);
		case INT8OID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
			return sizeof(uint64);
		case UUIDOID:
			return sizeof(FlashKey);
		default:
			return 0;
	}
}

FlashKeyColumn
flash_key_column(Relation index, int key)
{
	Oid type = index->rd_opcintype[key + 1];

	Assert(key >= 0 && key < flash_key_count(index));
	return (FlashKeyColumn){type, index->rd_indcollation[key + 1], flash_key_width(type)};
}

static Oid
column_type(Relation index, int column)
{
	return TupleDescAttr(RelationGetDescr(index), column)->atttypid;
}

static bool
is_vector_column(Relation index, int column)
{
	return OidIsValid(index_getprocid(index, (AttrNumber) (column + 1), FLASH_DISTANCE_PROC));
}

/* The class for enums takes any type, so that the user hears this and not that a class is lacking.
 */
static void
check_key_column(Relation index, int key)
{
	FlashKeyColumn column = flash_key_column(index, key);
	Oid type = column_type(index, key + 1);

	if (is_vector_column(index, key + 1))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a flash_hnsw index can have only one vector column"),
				errhint("Create an index for each vector column."));
	if (column.width == 0 || (column.type == ANYELEMENTOID && !type_is_enum(getBaseType(type))))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("type %s cannot be a key column of a flash_hnsw index", format_type_be(type)),
			errdetail(
				"A key column must be an integer, boolean, uuid, text, enum, date or timestamp."),
			errhint("Use an expression of such a type, as in (meta->>'lang'), or give the column "
					"a btree or GIN index of its own."));
}

void
flash_check_columns(Relation index)
{
	if (!is_vector_column(index, 0))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("the first column of a flash_hnsw index must be a vector, not of type %s",
					   format_type_be(column_type(index, 0))),
				errhint("Put the vector first, and the columns to filter on after it."));
	if (flash_key_count(index) > FLASH_MAX_KEYS)
		ereport(ERROR, errcode(ERRCODE_TOO_MANY_COLUMNS),
				errmsg("a flash_hnsw index can have at most %d key columns", FLASH_MAX_KEYS),
				errhint("Keep the columns whose conditions leave the fewest rows."));
	for (int key = 0; key < flash_key_count(index); key++)
		check_key_column(index, key);
}

void
flash_key_widths(Relation index, uint8 *widths)
{
	for (int key = 0; key < FLASH_MAX_KEYS; key++)
		widths[key] = key < flash_key_count(index) ? flash_key_column(index, key).width : 0;
}

int64
flash_key_number(Oid type, Datum value)
{
	switch (type)
	{
		case BOOLOID:
			return DatumGetBool(value);
		case INT2OID:
			return DatumGetInt16(value);
		case INT4OID:
		case DATEOID:
			return DatumGetInt32(value);
		case INT8OID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
			return DatumGetInt64(value);
		default:
			elog(ERROR, "type %u cannot be compared with a key column", type);
			pg_unreachable();
	}
}

/* The least value gives way to NULL, and shares the key of the next. */
static FlashKey
not_null(FlashKey key)
{
	key.low += key.high == 0 && key.low == 0;
	return key;
}

FlashKey
flash_key_from_number(int width, int64 number)
{
	int64 least = width == sizeof(int32) ? PG_INT32_MIN : PG_INT64_MIN;
	int64 greatest = -(least + 1);

	return not_null((FlashKey){.low = (uint64) Min(Max(number, least), greatest) - (uint64) least});
}

static FlashKey
key_from_uuid(const pg_uuid_t *uuid)
{
	FlashKey key = {0};

	for (int i = 0; i < UUID_LEN / 2; i++)
	{
		key.high = key.high << BITS_PER_BYTE | uuid->data[i];
		key.low = key.low << BITS_PER_BYTE | uuid->data[UUID_LEN / 2 + i];
	}
	return key;
}

/* Under a nondeterministic collation, hashtext() gives equal hashes to all strings that are equal.
 */
FlashKey
flash_key_from_value(FlashKeyColumn column, Datum value)
{
	switch (column.type)
	{
		case TEXTOID:
			return not_null((FlashKey){
				.low = DatumGetUInt32(DirectFunctionCall1Coll(hashtext, column.collation, value))});
		case ANYELEMENTOID:
			return not_null((FlashKey){.low = DatumGetObjectId(value)});
		case UUIDOID:
			return not_null(key_from_uuid(DatumGetUUIDP(value)));
		default:
			return flash_key_from_number(column.width, flash_key_number(column.type, value));
	}
}

static void
store_key(FlashKey key, int width, uint8 *stored)
{
	uint32 narrow = (uint32) key.low;

	if (width == sizeof(narrow))
		memcpy(stored, &narrow, sizeof(narrow));
	else if (width == sizeof(key.low))
		memcpy(stored, &key.low, sizeof(key.low));
	else
		memcpy(stored, &key, sizeof(key));
}

void
flash_form_keys(Relation index, const Datum *values, const bool *is_null, uint8 *keys)
{
	for (int key = 0; key < flash_key_count(index); key++)
	{
		FlashKeyColumn column = flash_key_column(index, key);

		store_key(is_null[key + 1] ? (FlashKey){0} : flash_key_from_value(column, values[key + 1]),
				  column.width, keys);
		keys += column.width;
	}
}
