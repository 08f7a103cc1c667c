#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"

#include "pg/executor/scan_plan.h"

/* Plans are copied, and sent to workers as text, so all but the nodes travel as a bytea. */
void
flash_scan_plan_pack(const FlashScanPlan *plan, List **expressions, List **constants)
{
	bytea *image = palloc(VARHDRSZ + sizeof(FlashScanPlan));

	SET_VARSIZE(image, VARHDRSZ + sizeof(FlashScanPlan));
	memcpy(VARDATA(image), plan, sizeof(FlashScanPlan));
	*constants =
		list_make2(makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(image), false, false),
				   plan->keys.columns);
	*expressions = list_make4(plan->distance, plan->limit, plan->join_test, plan->keys.tests);
}

FlashScanPlan
flash_scan_plan_unpack(const List *expressions, const List *constants)
{
	FlashScanPlan plan;

	memcpy(&plan, VARDATA(DatumGetPointer(linitial_node(Const, constants)->constvalue)),
		   sizeof(FlashScanPlan));
	plan.distance = linitial(expressions);
	plan.limit = lsecond(expressions);
	plan.join_test = lthird(expressions);
	plan.keys = (FlashKeyConditions){lfourth(expressions), lsecond(constants)};
	return plan;
}
