/*
 * Plans are copied, and sent to workers as text, so every field travels as a node. The planner
 * also rewrites those in custom_exprs, and notes the parameters that they depend on.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"

#include "pg/executor/scan_plan.h"

#define FIELD(name) offsetof(FlashScanPlan, name)
#define FIELD_AT(plan, type, offset) (*(type *) ((char *) (plan) + (offset)))

static const size_t counts[] = {FIELD(join_column), FIELD(filter_count), FIELD(threshold_count),
								FIELD(distance_parameter)};
static const size_t flags[] = {FIELD(filtered),       FIELD(limited),    FIELD(sorts_pages),
							   FIELD(reads_ahead),    FIELD(nans_first), FIELD(nulls_first),
							   FIELD(knows_only_join)};
static const size_t estimates[] = {FIELD(rows),       FIELD(share),     FIELD(key_share),
								   FIELD(join_share), FIELD(test_cost), FIELD(join_keys),
								   FIELD(join_cost)};

void
flash_scan_plan_pack(const FlashScanPlan *plan, CustomScan *scan)
{
	List *nodes = list_make2(list_make1_oid(plan->index), plan->keys.columns);

	for (size_t i = 0; i < lengthof(counts); i++)
		nodes = lappend(nodes, makeInteger(FIELD_AT(plan, int, counts[i])));
	for (size_t i = 0; i < lengthof(flags); i++)
		nodes = lappend(nodes, makeBoolean(FIELD_AT(plan, bool, flags[i])));
	for (size_t i = 0; i < lengthof(estimates); i++)
		nodes = lappend(nodes, makeConst(FLOAT8OID, -1, InvalidOid, sizeof(float8),
										 Float8GetDatum(FIELD_AT(plan, double, estimates[i])),
										 false, FLOAT8PASSBYVAL));
	scan->custom_private = nodes;
	scan->custom_exprs = list_make5(plan->distance, plan->limit, plan->join_test, plan->keys.tests,
									plan->key_origin);
}

FlashScanPlan
flash_scan_plan_unpack(const CustomScan *scan)
{
	const List *nodes = scan->custom_private;
	FlashScanPlan plan = {
		.index = linitial_oid(linitial(nodes)),
		.distance = linitial(scan->custom_exprs),
		.limit = lsecond(scan->custom_exprs),
		.join_test = lthird(scan->custom_exprs),
		.keys = {lfourth(scan->custom_exprs), lsecond(nodes)},
	};
	int next = 2;

	for (size_t i = 0; i < lengthof(counts); i++)
		FIELD_AT(&plan, int, counts[i]) = intVal(list_nth(nodes, next++));
	for (size_t i = 0; i < lengthof(flags); i++)
		FIELD_AT(&plan, bool, flags[i]) = boolVal(list_nth(nodes, next++));
	for (size_t i = 0; i < lengthof(estimates); i++)
		FIELD_AT(&plan, double, estimates[i]) =
			DatumGetFloat8(list_nth_node(Const, nodes, next++)->constvalue);
	return plan;
}
