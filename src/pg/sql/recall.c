/*
 * flash_hnsw_recall(): the share of the true nearest rows that scans find, under the present
 * settings. One pass over the table gives the truth for all queries. A row as near as the farthest
 * true one counts as a hit. Only the server's interface to indexes is used, so pgvector's are
 * measured in the same way.
 */
#include "postgres.h"

#include <math.h>

#include "access/genam.h"
#include "access/relscan.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "portability/instr_time.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "core/search/min_heap.h"
#include "pg/base/compatibility.h"
#include "pg/sql/recall.h"
#include "pg/sql/subject.h"
#include "pg/storage/format.h"
#include "pg/table/rerank.h"

#define MAX_QUERIES 10000
#define MAX_K 1000

typedef struct RecallQuery
{
	Datum value;
	ItemPointerData own_row; /* a sampled row is no neighbour of itself; invalid otherwise */
	FlashMinHeap nearest;    /* negated */
} RecallQuery;

typedef struct Measurement
{
	FlashSubject subject;
	FmgrInfo distance;
	MemoryContext row_context;
	size_t k;
	RecallQuery *queries;
	int query_count;
	int wanted_queries;
	uint64 rows_seen;
	pg_prng_state random;
	size_t expected;
	size_t hits;
	instr_time elapsed;
} Measurement;

static void
check_range(const char *name, int value, int most)
{
	if (value < 1 || value > most)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must be between 1 and %d, not %d", name, most, value));
}

void
flash_check_recall_arguments(int queries, int k)
{
	check_range("the number of queries", queries, MAX_QUERIES);
	check_range("k", k, MAX_K);
}

/* The support functions of pgvector's classes are not always the operator's own distance. */
static Measurement
begin_measurement(Oid index, int queries, int k)
{
	Measurement measurement = {.k = k, .wanted_queries = queries};
	Relation opened;

	flash_check_recall_arguments(queries, k);
	measurement.subject = flash_subject_open_any(index);
	measurement.row_context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw recall", ALLOCSET_DEFAULT_SIZES);
	measurement.queries = palloc0(sizeof(RecallQuery) * queries);
	opened = measurement.subject.index;
	fmgr_info(get_opcode(get_opfamily_member(opened->rd_opfamily[0], opened->rd_opcintype[0],
											 opened->rd_opcintype[0], FLASH_ORDER_STRATEGY)),
			  &measurement.distance);
	return measurement;
}

static double
distance_to(Measurement *measurement, Datum value, const RecallQuery *query)
{
	MemoryContext caller = MemoryContextSwitchTo(measurement->row_context);
	double distance = DatumGetFloat8(FunctionCall2(&measurement->distance, value, query->value));

	MemoryContextSwitchTo(caller);
	return distance;
}

/* Reservoir sampling. */
static void
sample_row(Relation index, ItemPointer tid, Datum *values, bool *is_null, bool alive, void *state)
{
	Measurement *measurement = state;
	uint64 place;

	if (is_null[0])
		return;
	place = measurement->rows_seen++;
	if (place < (uint64) measurement->wanted_queries)
		measurement->query_count++;
	else if ((place = pg_prng_uint64_range(&measurement->random, 0, place)) <
			 (uint64) measurement->wanted_queries)
		pfree(DatumGetPointer(measurement->queries[place].value));
	else
		return;
	measurement->queries[place].value = PointerGetDatum(PG_DETOAST_DATUM_COPY(values[0]));
	measurement->queries[place].own_row = *tid;
}

static bool
is_own_row(const RecallQuery *query, ItemPointer tid)
{
	return memcmp(&query->own_row, tid, sizeof(ItemPointerData)) == 0;
}

static void
compare_row(Relation index, ItemPointer tid, Datum *values, bool *is_null, bool alive, void *state)
{
	Measurement *measurement = state;
	MemoryContext caller;
	Datum value;

	if (is_null[0])
		return;
	caller = MemoryContextSwitchTo(measurement->row_context);
	value = PointerGetDatum(PG_DETOAST_DATUM(values[0]));
	MemoryContextSwitchTo(caller);

	for (RecallQuery *query = measurement->queries;
		 query < measurement->queries + measurement->query_count; query++)
	{
		double distance = distance_to(measurement, value, query);

		if (isnan(distance) || is_own_row(query, tid))
			continue;
		if (query->nearest.count == measurement->k &&
			distance < -flash_min_heap_least(&query->nearest))
			flash_min_heap_pop(&query->nearest);
		if (query->nearest.count < measurement->k)
			flash_min_heap_push(&query->nearest, -distance, flash_row_from_tid(tid));
	}
	MemoryContextReset(measurement->row_context);
}

static size_t
count_hits(Measurement *measurement, IndexScanDesc scan, FlashReranker *reranker,
		   const RecallQuery *query)
{
	ScanKeyData key = {.sk_flags = SK_ORDER_BY, .sk_attno = 1, .sk_argument = query->value};
	size_t returned = 0;
	size_t hits = 0;
	ItemPointer tid;

	index_rescan(scan, NULL, 0, &key, 1);
	while (returned < query->nearest.count &&
		   (tid = index_getnext_tid(scan, ForwardScanDirection)) != NULL)
	{
		Datum value;
		bool is_null;

		CHECK_FOR_INTERRUPTS();
		if (is_own_row(query, tid) || !flash_fetch_row(reranker, *tid))
			continue;
		returned++;
		value = flash_fetched_value(reranker, &is_null);
		hits += !is_null &&
				distance_to(measurement, value, query) <= -flash_min_heap_least(&query->nearest);
	}
	MemoryContextReset(measurement->row_context);
	return hits;
}

/*
 * To be run as the owner, since fetching evaluates the index's expression. Each query has a scan of
 * its own, as it has in a statement.
 */
static void
run_queries(void *argument)
{
	Measurement *measurement = argument;
	FlashSubject *subject = &measurement->subject;
	FlashReranker *reranker =
		flash_reranker_create(subject->heap, subject->index, subject->snapshot);
	instr_time start;

	measurement->hits = measurement->expected = 0;
	INSTR_TIME_SET_CURRENT(start);
	for (int i = 0; i < measurement->query_count; i++)
	{
		IndexScanDesc scan =
			flash_index_beginscan(subject->heap, subject->index, subject->snapshot, 0, 1);

		measurement->hits += count_hits(measurement, scan, reranker, &measurement->queries[i]);
		measurement->expected += measurement->queries[i].nearest.count;
		index_endscan(scan);
	}
	INSTR_TIME_SET_CURRENT(measurement->elapsed);
	INSTR_TIME_SUBTRACT(measurement->elapsed, start);
	flash_reranker_destroy(reranker);
}

static FlashRecall
finish_measurement(Measurement *measurement, bool warm_up)
{
	FlashSubject *subject = &measurement->subject;

	flash_subject_scan(subject, compare_row, measurement);
	if (warm_up)
		flash_run_as_owner(&subject->owner, run_queries, measurement);
	flash_run_as_owner(&subject->owner, run_queries, measurement);
	flash_subject_close(subject);
	MemoryContextDelete(measurement->row_context);

	if (measurement->expected == 0)
		return (FlashRecall){.is_known = false};
	return (FlashRecall){
		.is_known = true,
		.recall = (double) measurement->hits / (double) measurement->expected,
		.milliseconds = INSTR_TIME_GET_MILLISEC(measurement->elapsed) / measurement->query_count,
	};
}

FlashRecall
flash_recall_on_sample(Oid index, int samples, int k, bool warm_up)
{
	Measurement measurement = begin_measurement(index, samples, k);

	pg_prng_seed(&measurement.random, 1);
	flash_subject_scan(&measurement.subject, sample_row, &measurement);
	return finish_measurement(&measurement, warm_up);
}

static Datum
recall_result(FunctionCallInfo fcinfo, FlashRecall measured)
{
	if (!measured.is_known)
		PG_RETURN_NULL();
	PG_RETURN_FLOAT8(measured.recall);
}

PG_FUNCTION_INFO_V1(flash_hnsw_recall_on_sample);
Datum
flash_hnsw_recall_on_sample(PG_FUNCTION_ARGS)
{
	return recall_result(fcinfo, flash_recall_on_sample(PG_GETARG_OID(0), PG_GETARG_INT32(1),
														PG_GETARG_INT32(2), false));
}

PG_FUNCTION_INFO_V1(flash_hnsw_recall_on_queries);
Datum
flash_hnsw_recall_on_queries(PG_FUNCTION_ARGS)
{
	ArrayType *array = PG_GETARG_ARRAYTYPE_P(1);
	Measurement measurement = begin_measurement(
		PG_GETARG_OID(0), ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)), PG_GETARG_INT32(2));
	Oid type = measurement.subject.index->rd_opcintype[0];
	ArrayIterator iterator = array_create_iterator(array, 0, NULL);
	Datum value;
	bool is_null;

	if (getBaseType(ARR_ELEMTYPE(array)) != type)
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("queries must be an array of %s, not of %s", format_type_be_qualified(type),
					   format_type_be_qualified(ARR_ELEMTYPE(array))));
	while (array_iterate(iterator, &value, &is_null))
		if (!is_null)
			measurement.queries[measurement.query_count++].value =
				PointerGetDatum(PG_DETOAST_DATUM(value));
	return recall_result(fcinfo, finish_measurement(&measurement, false));
}
