/*
 * flash_hnsw_migration(): the statements that replace an index of pgvector's while its table is in
 * use. They build a successor under another name, give it the old name in one transaction, since
 * frameworks make their index anew whenever they miss it, and drop the old index.
 *
 * psql's \gexec goes on after an error, so each statement must be harmless if those before it have
 * failed. The names are the same at each call, which so takes up a migration where it stopped.
 */
#include "postgres.h"

#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "catalog/partition.h"
#include "common/hashfn.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "pg/sql/definition.h"

#define SUCCESSOR_SUFFIX "flash"
#define RETIRED_SUFFIX "pgvector"

/*
 * Dropping a partitioned index locks its tables, and queries queue behind the wait for that. So it
 * waits this many milliseconds, and as many more at each further attempt, up to the second number.
 * Longer waits stall queries; shorter ones may never find a gap between them. The last waits
 * outlast the usual deadlock_timeout, at which autovacuum gives way.
 */
#define FIRST_LOCK_WAIT 100
#define LONGEST_LOCK_WAIT 2000

/* A name for the index that comes before or after another. */
typedef struct Relative
{
	char *name;
	FlashDefinition *existing; /* NULL if there is no such index yet */
} Relative;

static void
emit(FunctionCallInfo fcinfo, const char *statement)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	Datum value = CStringGetTextDatum(statement);
	bool is_null = false;

	tuplestore_putvalues(result->setResult, result->setDesc, &value, &is_null);
}

static char *
beside(const FlashDefinition *index, const char *name)
{
	return quote_qualified_identifier(get_namespace_name(index->schema), name);
}

static bool
is_index(Oid relation)
{
	char kind = get_rel_relkind(relation);

	return kind == RELKIND_INDEX || kind == RELKIND_PARTITIONED_INDEX;
}

/* A name that must be cut short gains a hash, as those of partitions differ only near the end. */
static char *
suffixed(const char *name, const char *suffix, int attempt)
{
	char *tail = attempt > 0 ? psprintf("_%s%d", suffix, attempt) : psprintf("_%s", suffix);
	int length = (int) strlen(name);

	if (length + strlen(tail) >= NAMEDATALEN)
		tail = psprintf("_%08x%s", hash_bytes((const unsigned char *) name, length), tail);
	return psprintf("%.*s%s", pg_mbcliplen(name, length, NAMEDATALEN - 1 - (int) strlen(tail)),
					name, tail);
}

/*
 * The first name with this suffix that is free, or is that of the other extension's index for the
 * same queries. Partitions must all have the same columns, so theirs may have no keys.
 */
static Relative
find_relative(const FlashDefinition *index, const char *suffix, bool wants_flash)
{
	for (int attempt = 0;; attempt++)
	{
		char *name = suffixed(index->name, suffix, attempt);
		Oid holder = get_relname_relid(name, index->schema);
		FlashDefinition *other;

		if (!OidIsValid(holder))
			return (Relative){name, NULL};
		if (!is_index(holder))
			continue;
		other = flash_definition_of(holder);
		if (wants_flash != index->is_flash && other->is_flash == wants_flash &&
			flash_definitions_agree(index, other) && !other->is_partition &&
			!(index->is_partition && other->has_keys))
			return (Relative){name, other};
	}
}

static char *
creation(const FlashDefinition *old, const char *name)
{
	return psprintf("CREATE INDEX %s%s ON %s USING flash_hnsw (%s %s)%s%s%s",
					old->is_partitioned ? "" : "CONCURRENTLY ", quote_identifier(name),
					old->table_name, old->column, old->class, old->options_clause,
					old->tablespace_clause, old->where_clause);
}

static void
emit_drop(FunctionCallInfo fcinfo, const FlashDefinition *index, const char *name)
{
	emit(fcinfo, psprintf("DROP INDEX CONCURRENTLY %s", beside(index, name)));
}

/* Returns the successor's name. */
static char *
emit_build(FunctionCallInfo fcinfo, const FlashDefinition *old)
{
	Relative successor = find_relative(old, SUCCESSOR_SUFFIX, true);

	if (successor.existing != NULL && successor.existing->is_valid)
		return successor.name;
	if (successor.existing != NULL)
		emit_drop(fcinfo, old, successor.name);
	emit(fcinfo, creation(old, successor.name));
	return successor.name;
}

static void
emit_block(FunctionCallInfo fcinfo, const char *body)
{
	char *tag = "$$";

	for (int attempt = 1; strstr(body, tag) != NULL; attempt++)
		tag = psprintf("$do%d$", attempt);
	emit(fcinfo, psprintf("DO %sBEGIN %sEND%s", tag, body, tag));
}

static void
append_refusal(StringInfo block, const char *condition, const char *message)
{
	appendStringInfo(block, "IF %s THEN RAISE SQLSTATE '55000' USING MESSAGE = %s; END IF; ",
					 condition, quote_literal_cstr(message));
}

static void
append_validity_check(StringInfo block, const FlashDefinition *old, const char *successor)
{
	char *name = beside(old, successor);

	append_refusal(block,
				   psprintf("NOT indisvalid FROM pg_catalog.pg_index "
							"WHERE indexrelid OPERATOR(pg_catalog.=) %s::pg_catalog.regclass",
							quote_literal_cstr(name)),
				   psprintf("%s was not built, so the old index stays", name));
}

static void
append_rename(StringInfo block, const FlashDefinition *index, const char *from, const char *to)
{
	appendStringInfo(block, "ALTER INDEX %s RENAME TO %s; ", beside(index, from),
					 quote_identifier(to));
}

static void
append_comment(StringInfo block, const FlashDefinition *old)
{
	if (old->comment != NULL)
		appendStringInfo(block, "COMMENT ON INDEX %s IS %s; ", beside(old, old->name),
						 old->comment);
}

/* No lock here keeps out a reader or a writer. Unless the names are swapped, the drop finds none.
 */
static void
migrate_plain(FunctionCallInfo fcinfo, const FlashDefinition *old)
{
	char *successor = emit_build(fcinfo, old);
	char *retired = find_relative(old, RETIRED_SUFFIX, false).name;
	StringInfo block = makeStringInfo();

	append_validity_check(block, old, successor);
	append_rename(block, old, old->name, retired);
	append_rename(block, old, successor, old->name);
	append_comment(block, old);
	emit_block(fcinfo, block->data);
	emit_drop(fcinfo, old, retired);
}

/* A partition that has come since the call has no successor, and would get one under the lock. */
static void
append_partitions_check(StringInfo block, const FlashDefinition *root)
{
	int tables = list_length(find_all_inheritors(root->table, NoLock, NULL));

	append_refusal(block,
				   psprintf("pg_catalog.count(*) OPERATOR(pg_catalog.<>) %d "
							"FROM pg_catalog.pg_partition_tree(%s)",
							tables, quote_literal_cstr(root->table_name)),
				   "the partitions have changed, so call flash_hnsw_migration again");
}

static char *
patiently(const char *statement)
{
	return psprintf(
		"FOR attempt IN 1..%d LOOP BEGIN "
		"PERFORM pg_catalog.set_config('lock_timeout', "
		"LEAST(attempt OPERATOR(pg_catalog.*) %d, %d)::pg_catalog.text, true); %s; EXIT; "
		"EXCEPTION WHEN lock_not_available OR deadlock_detected THEN "
		"PERFORM pg_catalog.pg_sleep(1); END; END LOOP; ",
		PG_INT32_MAX / FIRST_LOCK_WAIT, FIRST_LOCK_WAIT, LONGEST_LOCK_WAIT, statement);
}

/*
 * A partitioned index cannot be built or dropped concurrently. But one that is created over
 * partitions with matching indexes only adopts those, so one short transaction does the rest. The
 * checks see to it that nothing is built under its locks.
 */
static void
migrate_partitioned(FunctionCallInfo fcinfo, const FlashDefinition *root)
{
	List *tree = find_all_inheritors(root->index, NoLock, NULL);
	StringInfo block = makeStringInfo();
	StringInfo adoption = makeStringInfo();

	/* The list has parents before their children. */
	for (int i = list_length(tree) - 1; i >= 0; i--)
	{
		const FlashDefinition *old = flash_definition_of(list_nth_oid(tree, i));

		if (old->is_partitioned)
			appendStringInfo(adoption, "%s; ", creation(old, old->name));
		else
		{
			char *successor = emit_build(fcinfo, old);

			append_validity_check(block, old, successor);
			append_rename(adoption, old, successor, old->name);
		}
		append_comment(adoption, old);
	}
	appendStringInfoString(block, patiently(psprintf("DROP INDEX %s", beside(root, root->name))));
	append_partitions_check(block, root);
	appendStringInfo(block, "SET LOCAL default_tablespace = ''; %s", adoption->data);
	emit_block(fcinfo, block->data);
}

static void
finish_migration(FunctionCallInfo fcinfo, const FlashDefinition *index)
{
	Relative retired = find_relative(index, RETIRED_SUFFIX, false);

	if (retired.existing != NULL && index->is_valid && !index->is_partitioned)
		emit_drop(fcinfo, index, retired.name);
	else
		ereport(NOTICE, errmsg("\"%s\" is already a flash_hnsw index", index->name));
}

static void
check_replaceable(const FlashDefinition *index)
{
	if (!index->is_pgvector)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not an hnsw or ivfflat index of pgvector's", index->name));
	if (index->class == NULL)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("index \"%s\" cannot be replaced, because flash_hnsw does not index type %s",
					   index->name, format_type_be(index->type)),
				errhint("Keep this index. Those on vector and halfvec can be replaced beside it."));
	if (index->is_partition)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("index \"%s\" is part of a partitioned index", index->name),
				errhint("Pass \"%s\", which is replaced partition by partition.",
						get_rel_name(llast_oid(get_partition_ancestors(index->index)))));
	if (index->is_partitioned && !index->is_valid)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("partitioned index \"%s\" is not valid", index->name),
				errhint("Attach a valid index of each partition to it, or drop it."));
}

/* The function's declaration sets the search path, so that every name comes out qualified. */
PG_FUNCTION_INFO_V1(flash_hnsw_migration);
Datum
flash_hnsw_migration(PG_FUNCTION_ARGS)
{
	const FlashDefinition *index;

	if (!is_index(PG_GETARG_OID(0)))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not an index",
					   DatumGetCString(DirectFunctionCall1(regclassout, PG_GETARG_DATUM(0)))),
				errhint("Pass the hnsw or ivfflat index to replace; pg_indexes lists them."));
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	index = flash_definition_of(PG_GETARG_OID(0));
	if (index->is_flash)
		finish_migration(fcinfo, index);
	else
	{
		check_replaceable(index);
		if (index->is_partitioned)
			migrate_partitioned(fcinfo, index);
		else
			migrate_plain(fcinfo, index);
	}
	return (Datum) 0;
}
