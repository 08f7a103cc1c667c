#include "postgres.h"

#include "access/amvalidate.h"
#include "access/stratnum.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"

#include "pg/am/validate.h"
#include "pg/catalog/column.h"
#include "pg/catalog/key.h"

static bool
report_invalid(Oid opclass, const char *missing)
{
	ObjectAddress address = {OperatorClassRelationId, opclass, 0};

	ereport(INFO, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
			errmsg("%s lacks a valid %s", getObjectDescription(&address, false), missing));
	return false;
}

static bool
validate_key_class(Oid opclass, Oid family, Oid type)
{
	Oid operand = type == ANYELEMENTOID ? ANYENUMOID : type;

	return OidIsValid(get_opfamily_member(family, operand, operand, BTEqualStrategyNumber)) ||
		   report_invalid(opclass, "equality operator");
}

static bool
validate_vector_class(Oid opclass, Oid family, Oid type)
{
	Oid ordering = get_opfamily_member(family, type, type, 1);

	if (!OidIsValid(ordering) || !OidIsValid(get_op_opfamily_sortfamily(ordering, family)))
		return report_invalid(opclass, "ordering operator");
	if (get_opfamily_proc(family, type, type, FLASH_DISTANCE_PROC) != get_opcode(ordering) ||
		get_op_rettype(ordering) != FLOAT8OID)
		return report_invalid(opclass, "distance function");
	for (int16 number = FLASH_METRIC_PROC; number <= FLASH_PROC_COUNT; number++)
	{
		Oid function = get_opfamily_proc(family, type, type, number);

		if (!OidIsValid(function) ||
			!check_amproc_signature(function, INT4OID, true, 1, 1, INTERNALOID))
			return report_invalid(opclass, "metric or format function");
	}
	return true;
}

bool
flash_validate_class(Oid opclass)
{
	Oid family = get_opclass_family(opclass);
	Oid type = get_opclass_input_type(opclass);

	return flash_key_width(type) > 0 ? validate_key_class(opclass, family, type)
									 : validate_vector_class(opclass, family, type);
}
