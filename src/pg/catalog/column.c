#include "postgres.h"

#include "access/genam.h"
#include "utils/rel.h"

#include "pg/catalog/column.h"

FlashColumn
flash_column(Relation index)
{
	FlashColumn column = {0};

	FunctionCall1(index_getprocinfo(index, 1, FLASH_METRIC_PROC), PointerGetDatum(&column));
	FunctionCall1(index_getprocinfo(index, 1, FLASH_FORMAT_PROC), PointerGetDatum(&column));
	return column;
}

int
flash_declared_dimensions(Relation index)
{
	int dimensions = Max(TupleDescAttr(RelationGetDescr(index), 0)->atttypmod, 0);

	if (dimensions > FLASH_MAX_DIMENSIONS)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("flash_hnsw cannot index more than %d dimensions", FLASH_MAX_DIMENSIONS));
	return dimensions;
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
