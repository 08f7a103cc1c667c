#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "pg/executor/join_keys.h"
#include "pg/executor/rival.h"

/* Bytes of work_mem for a key, in the array and in its hash table. */
#define BYTES_PER_KEY 64

/* Keys of one bucket are chained by their numbers, which start at one. */
typedef struct Link
{
	Datum key;
	uint32 hash;
	uint32 next;
} Link;

struct FlashJoinKeys
{
	FmgrInfo hash_value;
	FmgrInfo equal;
	Oid collation;
	Link *links;
	uint32 *buckets;
	uint32 mask;
};

int
flash_most_join_keys(void)
{
	return (int) (Min((size_t) work_mem * 1024, MaxAllocSize) / BYTES_PER_KEY);
}

/* Until the keys are read, the parameter is a NULL whose value is the InitPlan. Partitions share
 * it. */
void
flash_claim_join_keys(ParamExecData *array)
{
	if (array->execPlan != NULL)
		*array = (ParamExecData){.value = PointerGetDatum(array->execPlan), .isnull = true};
}

static SubPlanState *
pending_plan(const ParamExecData *array)
{
	return array->isnull ? (SubPlanState *) DatumGetPointer(array->value) : NULL;
}

/* As the server does, this keeps the array until the InitPlan is run again. */
static void
set_parameter(ParamExecData *array, ArrayBuildState *keys)
{
	SubPlanState *init_plan = pending_plan(array);

	if (init_plan->curArray != PointerGetDatum(NULL))
		pfree(DatumGetPointer(init_plan->curArray));
	init_plan->curArray =
		keys != NULL ? makeArrayResult(keys, CurrentMemoryContext) : PointerGetDatum(NULL);
	*array = (ParamExecData){.value = init_plan->curArray, .isnull = keys == NULL};
}

/* A hashed SubPlan over the same plan must still learn that its parameters have changed. */
bool
flash_read_join_keys(ParamExecData *array, double work)
{
	const SubPlanState *init_plan = pending_plan(array);
	double deadline = (double) flash_work_clock() + work;
	MemoryContext caller;
	Bitmapset *changed;
	ArrayBuildState *keys;
	TupleTableSlot *row;

	if (init_plan == NULL)
		return true;
	caller = MemoryContextSwitchTo(init_plan->planstate->state->es_query_cxt);
	changed = bms_copy(init_plan->planstate->chgParam);
	keys = initArrayResult(init_plan->subplan->firstColType, CurrentMemoryContext, true);
	ExecReScan(init_plan->planstate);
	for (row = ExecProcNode(init_plan->planstate);
		 !TupIsNull(row) && (double) flash_work_clock() <= deadline &&
		 keys->nelems < flash_most_join_keys();
		 row = ExecProcNode(init_plan->planstate))
	{
		bool is_null;
		Datum key = slot_getattr(row, 1, &is_null);

		accumArrayResult(keys, key, is_null, keys->element_type, CurrentMemoryContext);
	}
	init_plan->planstate->chgParam = changed;
	if (TupIsNull(row))
		set_parameter(array, keys);
	else
	{
		if (keys->nelems == flash_most_join_keys())
			set_parameter(array, NULL);
		MemoryContextDelete(keys->mcontext);
	}
	MemoryContextSwitchTo(caller);
	return pending_plan(array) == NULL;
}

static uint32
hash_of(FmgrInfo *function, Oid collation, Datum value)
{
	return DatumGetUInt32(FunctionCall1Coll(function, collation, value));
}

FlashJoinKeys *
flash_join_keys(const ScalarArrayOpExpr *test, ArrayType *keys)
{
	FlashJoinKeys *set = palloc(sizeof(FlashJoinKeys));
	RegProcedure left;
	RegProcedure right;
	FmgrInfo hash_key;
	int count = ArrayGetNItems(ARR_NDIM(keys), ARR_DIMS(keys));
	ArrayIterator iterator = array_create_iterator(keys, 0, NULL);
	Datum key;
	bool is_null;

	if (!get_op_hash_functions(test->opno, &left, &right))
		elog(ERROR, "operator %u has no hash functions", test->opno);
	fmgr_info(left, &set->hash_value);
	fmgr_info(right, &hash_key);
	fmgr_info(test->opfuncid, &set->equal);
	set->collation = test->inputcollid;
	set->mask = pg_nextpower2_32(count + 1) - 1;
	set->links = palloc(sizeof(Link) * count);
	set->buckets = palloc0(sizeof(uint32) * (set->mask + 1));
	for (int i = 0; array_iterate(iterator, &key, &is_null); i++)
	{
		uint32 hash;

		CHECK_FOR_INTERRUPTS();
		if (is_null)
			continue;
		hash = hash_of(&hash_key, set->collation, key);
		set->links[i] = (Link){key, hash, set->buckets[hash & set->mask]};
		set->buckets[hash & set->mask] = i + 1;
	}
	return set;
}

bool
flash_join_keys_contain(FlashJoinKeys *set, Datum value)
{
	uint32 hash = hash_of(&set->hash_value, set->collation, value);

	for (uint32 key = set->buckets[hash & set->mask]; key != 0; key = set->links[key - 1].next)
		if (set->links[key - 1].hash == hash &&
			DatumGetBool(
				FunctionCall2Coll(&set->equal, set->collation, value, set->links[key - 1].key)))
			return true;
	return false;
}
