#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/lsyscache.h"

#include "pg/executor/join_keys.h"

/* Keys of one bucket are chained by their numbers, which start at one. */
typedef struct Link
{
	uint32 hash;
	uint32 next;
} Link;

struct FlashJoinKeys
{
	FmgrInfo hash_value;
	FmgrInfo equal;
	Oid collation;
	Datum *keys;
	Link *links;
	uint32 *buckets;
	uint32 mask;
};

static uint32
hash_of(FmgrInfo *function, Oid collation, Datum value)
{
	return DatumGetUInt32(FunctionCall1Coll(function, collation, value));
}

static int
take_elements(ArrayType *array, Datum **elements, bool **nulls)
{
	int16 length;
	bool by_value;
	char alignment;
	int count;

	get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &by_value, &alignment);
	deconstruct_array(array, ARR_ELEMTYPE(array), length, by_value, alignment, elements, nulls,
					  &count);
	return count;
}

FlashJoinKeys *
flash_join_keys(const ScalarArrayOpExpr *test, ArrayType *keys)
{
	FlashJoinKeys *set = palloc(sizeof(FlashJoinKeys));
	RegProcedure left;
	RegProcedure right;
	FmgrInfo hash_key;
	bool *nulls;
	int count = take_elements(keys, &set->keys, &nulls);

	if (!get_op_hash_functions(test->opno, &left, &right))
		elog(ERROR, "operator %u has no hash functions", test->opno);
	fmgr_info(left, &set->hash_value);
	fmgr_info(right, &hash_key);
	fmgr_info(test->opfuncid, &set->equal);
	set->collation = test->inputcollid;
	set->mask = pg_nextpower2_32(count + 1) - 1;
	set->links = palloc(sizeof(Link) * count);
	set->buckets = palloc0(sizeof(uint32) * (set->mask + 1));
	for (int i = 0; i < count; i++)
	{
		uint32 hash;

		CHECK_FOR_INTERRUPTS();
		if (nulls[i])
			continue;
		hash = hash_of(&hash_key, set->collation, set->keys[i]);
		set->links[i] = (Link){hash, set->buckets[hash & set->mask]};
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
			DatumGetBool(FunctionCall2Coll(&set->equal, set->collation, value, set->keys[key - 1])))
			return true;
	return false;
}
