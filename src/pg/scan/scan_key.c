#include "postgres.h"

#include "access/htup_details.h"
#include "access/stratnum.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/fmgrprotos.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

#include "pg/scan/scan_key.h"

/* Days from 2000. Conversions between dates and timestamps cannot overflow within this. */
#define CONVERTIBLE_DAYS INT64CONST(2000000)

static const FlashKey null_key = {0, 0};
static const FlashKey least_key = {0, 1};
static const FlashKey greatest_key = {PG_UINT64_MAX, PG_UINT64_MAX};

/* Where an argument lies among a column's numbers. If the two are equal, it is that number. */
typedef struct Bracket
{
	int64 below;
	int64 above;
} Bracket;

static bool
is_datetime(Oid type)
{
	return type == DATEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

/* The session's local time at `instant`, by the offset that is in force `shift` later. */
static Timestamp
local_time(TimestampTz instant, int64 shift)
{
	return DatumGetTimestamp(
			   DirectFunctionCall1(timestamptz_timestamp, TimestampTzGetDatum(instant + shift))) -
		   shift;
}

/*
 * The operators convert the side that has no time zone. If that is the column, then near a change
 * of the clocks either offset may apply. Like the server, this takes changes to be two days apart.
 */
static Bracket
bracket_datetime(Oid column, Oid type, int64 number)
{
	int64 days = type == DATEOID ? number : number / USECS_PER_DAY;
	Timestamp early;
	Timestamp late;

	if (days < -CONVERTIBLE_DAYS || days > CONVERTIBLE_DAYS)
		return (Bracket){PG_INT64_MIN, PG_INT64_MAX};
	early = late = type == DATEOID ? days * USECS_PER_DAY : number;
	if (column == TIMESTAMPTZOID)
		early = late = DatumGetTimestampTz(
			DirectFunctionCall1(timestamp_timestamptz, TimestampGetDatum(early)));
	else if (type == TIMESTAMPTZOID)
	{
		early = local_time(number, -USECS_PER_DAY);
		late = local_time(number, USECS_PER_DAY);
	}
	if (column == DATEOID)
		return (Bracket){Min(early, late) / USECS_PER_DAY - 1,
						 Max(early, late) / USECS_PER_DAY + 1};
	return (Bracket){Min(early, late), Max(early, late)};
}

static void
add_comparison(FlashKeyRanges *set, StrategyNumber strategy, FlashKey below, FlashKey above)
{
	flash_key_ranges_add(set, strategy >= BTEqualStrategyNumber ? below : least_key,
						 strategy <= BTEqualStrategyNumber ? above : greatest_key);
}

static void
add_number(FlashKeyRanges *set, FlashKeyColumn column, StrategyNumber strategy, Oid type,
		   Datum argument)
{
	int64 number = flash_key_number(type, argument);
	Bracket bracket = {number, number};

	if (type != column.type && is_datetime(type))
		bracket = bracket_datetime(column.type, type, number);
	if (bracket.below == bracket.above)
	{
		bracket.below += strategy == BTGreaterStrategyNumber && bracket.below < PG_INT64_MAX;
		bracket.above -= strategy == BTLessStrategyNumber && bracket.above > PG_INT64_MIN;
	}
	add_comparison(set, strategy, flash_key_from_number(column.width, bracket.below),
				   flash_key_from_number(column.width, bracket.above));
}

static bool
satisfies(StrategyNumber strategy, int order)
{
	if (order == 0)
		return strategy != BTLessStrategyNumber && strategy != BTGreaterStrategyNumber;
	return order < 0 ? strategy < BTEqualStrategyNumber : strategy > BTEqualStrategyNumber;
}

/*
 * The keys of an enum are not in its order. This takes all but the labels that fail, since a
 * visible row may have a label so new that this backend has not heard of it.
 */
static void
add_enum_range(FlashKeyRanges *set, Oid type, StrategyNumber strategy, Datum argument)
{
	CatCList *labels = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type));
	FlashKeyRanges failing = {0};
	FlashKey next = least_key;

	for (int i = 0; i < labels->n_members; i++)
	{
		Oid label = ((Form_pg_enum) GETSTRUCT(&labels->members[i]->tuple))->oid;
		Datum order = OidFunctionCall2(F_ENUM_CMP, ObjectIdGetDatum(label), argument);

		if (!satisfies(strategy, DatumGetInt32(order)))
			flash_key_ranges_add(&failing, (FlashKey){.low = label}, (FlashKey){.low = label});
	}
	ReleaseSysCacheList(labels);
	flash_key_ranges_normalise(&failing);
	for (size_t i = 0; i < failing.count; i++)
	{
		flash_key_ranges_add(set, next, (FlashKey){.low = failing.ranges[i].first.low - 1});
		next.low = failing.ranges[i].last.low + 1;
	}
	flash_key_ranges_add(set, next, greatest_key);
}

static void
add_argument(FlashKeyRanges *set, Relation index, const ScanKeyData *scan_key, Datum argument)
{
	FlashKeyColumn column = flash_key_column(index, scan_key->sk_attno - 2);
	Oid declared = TupleDescAttr(RelationGetDescr(index), scan_key->sk_attno - 1)->atttypid;
	StrategyNumber strategy = scan_key->sk_strategy;

	if (column.type == ANYELEMENTOID && strategy != BTEqualStrategyNumber)
		add_enum_range(set, getBaseType(declared), strategy, argument);
	else if (column.type == ANYELEMENTOID || column.type == TEXTOID || column.type == UUIDOID)
	{
		FlashKey key = flash_key_from_value(column, argument);

		if (column.type == TEXTOID && strategy != BTEqualStrategyNumber)
			elog(ERROR, "a key column of text has no order");
		add_comparison(set, strategy, key, key);
	}
	else
		add_number(set, column, strategy,
				   OidIsValid(scan_key->sk_subtype) ? scan_key->sk_subtype : column.type, argument);
}

static void
add_elements(FlashKeyRanges *set, Relation index, const ScanKeyData *scan_key)
{
	ArrayIterator iterator =
		array_create_iterator(DatumGetArrayTypeP(scan_key->sk_argument), 0, NULL);
	Datum element;
	bool is_null;

	while (array_iterate(iterator, &element, &is_null))
	{
		CHECK_FOR_INTERRUPTS();
		if (!is_null)
			add_argument(set, index, scan_key, element);
	}
	array_free_iterator(iterator);
}

/* The operators are strict, so no key satisfies a comparison with NULL. */
FlashKeyRanges
flash_key_ranges(Relation index, const ScanKeyData *scan_key)
{
	FlashKeyRanges set = {0};

	if (scan_key->sk_flags & SK_SEARCHNULL)
		flash_key_ranges_add(&set, null_key, null_key);
	else if (scan_key->sk_flags & SK_SEARCHNOTNULL)
		flash_key_ranges_add(&set, least_key, greatest_key);
	else if (scan_key->sk_flags & SK_ISNULL)
		return set;
	else if (scan_key->sk_flags & SK_SEARCHARRAY)
		add_elements(&set, index, scan_key);
	else
		add_argument(&set, index, scan_key, scan_key->sk_argument);
	flash_key_ranges_normalise(&set);
	return set;
}
