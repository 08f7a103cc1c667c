/*
 * flash_hnsw_migration(): the statements that replace an index of pgvector's while its table is in
 * use. They build a successor under another name, give it the old name in one transaction, since
 * frameworks make their index anew whenever they miss it, and drop the old index.
 *
 * psql's \gexec goes on after an error, so each statement must be harmless if those before it have
 * failed. The names are the same at each call, which so takes up a migration where it stopped.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/partition.h"
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "common/hashfn.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/relcache.h"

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
creation(const FlashDefinition *old, const char *name, bool only)
{
	return psprintf("CREATE INDEX %s%s ON %s%s USING flash_hnsw (%s %s)%s%s%s",
					old->is_partitioned ? "" : "CONCURRENTLY ", quote_identifier(name),
					only ? "ONLY " : "", old->table_name, old->column, old->class,
					old->options_clause, old->tablespace_clause, old->where_clause);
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
	emit(fcinfo, creation(old, successor.name, false));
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

/* No lock here keeps out a reader or a writer. Until the swap, the drop finds no index. */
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

/* A partition that has come since the call has no successor, and none is built under the locks. */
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

static bool
has_foreign_partition(Oid table)
{
	ListCell *cell;

	foreach (cell, find_inheritance_children(table, NoLock))
		if (get_rel_relkind(lfirst_oid(cell)) == RELKIND_FOREIGN_TABLE)
			return true;
	return false;
}

static void
append_adoption_check(StringInfo block, const FlashDefinition *child)
{
	append_refusal(block,
				   psprintf("NOT relispartition FROM pg_catalog.pg_class "
							"WHERE oid OPERATOR(pg_catalog.=) %s::pg_catalog.regclass",
							quote_literal_cstr(beside(child, child->name))),
				   psprintf("%s has an older flash_hnsw index that would be attached in place of "
							"the new one, so the old index stays; drop the older one",
							child->table_name));
}

/*
 * Create a partitioned index over the successors of its children, which have the old names by now.
 *
 * Left to itself, CREATE INDEX adopts each partition's oldest matching index, even an invalid one.
 * So the index is made ON ONLY its table, and the children are attached by name. But the server
 * takes such an index for valid only once every partition has a child, which a foreign table never
 * has. Beside one of those CREATE INDEX must choose, and all we can do is refuse a wrong choice.
 */
static void
append_parent(StringInfo block, const FlashDefinition *old)
{
	bool by_name = !has_foreign_partition(old->table);
	ListCell *cell;

	appendStringInfo(block, "%s; ", creation(old, old->name, by_name));
	foreach (cell, find_inheritance_children(old->index, NoLock))
	{
		const FlashDefinition *child = flash_definition_of(lfirst_oid(cell));

		if (by_name)
			appendStringInfo(block, "ALTER INDEX %s ATTACH PARTITION %s; ", beside(old, old->name),
							 beside(child, child->name));
		else
			append_adoption_check(block, child);
	}
}

/*
 * A partitioned index cannot be built or dropped concurrently. So its leaves are built one by one,
 * and then one short transaction drops the old tree and joins the leaves into a new one. Unless
 * that ends up valid the transaction fails, and the drop is undone.
 *
 * The drop comes first because it takes the strongest lock on every table of the tree, from the
 * root down. Nothing after it waits for a query, or upgrades a lock.
 */
static void
migrate_partitioned(FunctionCallInfo fcinfo, const FlashDefinition *root)
{
	List *tree = find_all_inheritors(root->index, NoLock, NULL);
	StringInfo block = makeStringInfo();
	StringInfo assembly = makeStringInfo();

	/* The list has parents before their children. */
	for (int i = list_length(tree) - 1; i >= 0; i--)
	{
		const FlashDefinition *old = flash_definition_of(list_nth_oid(tree, i));

		if (old->is_partitioned)
			append_parent(assembly, old);
		else
		{
			char *successor = emit_build(fcinfo, old);

			append_validity_check(block, old, successor);
			append_rename(assembly, old, successor, old->name);
		}
		append_comment(assembly, old);
	}
	appendStringInfoString(block, patiently(psprintf("DROP INDEX %s", beside(root, root->name))));
	append_partitions_check(block, root);
	appendStringInfo(block, "SET LOCAL default_tablespace = ''; %s", assembly->data);
	append_validity_check(block, root, root->name);
	emit_block(fcinfo, block->data);
}

/* The index of pgvector's that `index` has replaced, if the migration stopped before its drop. */
static const FlashDefinition *
leftover_of(const FlashDefinition *index)
{
	if (!index->is_flash || !index->is_valid || index->is_partitioned)
		return NULL;
	return find_relative(index, RETIRED_SUFFIX, false).existing;
}

static bool
is_leftover(const FlashDefinition *index)
{
	Relation table = table_open(index->table, AccessShareLock);
	bool found = false;
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
	{
		const FlashDefinition *leftover = leftover_of(flash_definition_of(lfirst_oid(cell)));

		found |= leftover != NULL && leftover->index == index->index;
	}
	table_close(table, AccessShareLock);
	return found;
}

/*
 * A migration tool would run the query, discard its rows and report success. Such tools call from
 * within a transaction, or through a driver that gives no application name. Neither is true of
 * psql's \gexec, which needs no reminder.
 */
static void
remind_to_run(void)
{
	if (IsTransactionBlock() || *application_name == '\0')
		ereport(
			NOTICE,
			errmsg("flash_hnsw_migration changes nothing until the rows that it returns are run"),
			errhint("Run each row as a statement, in order and outside a transaction."));
}

static void
check_replaceable(const FlashDefinition *index)
{
	if (!index->is_pgvector)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not an hnsw or ivfflat index of pgvector's", index->name));
	if (index->class == NULL)
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("index \"%s\" cannot be replaced, because flash_hnsw does not index type %s",
				   index->name, format_type_be(index->type)),
			errhint(
				"Keep this index. Those on vector, halfvec and bit can be replaced beside it."));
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
	const FlashDefinition *leftover;

	if (!is_index(PG_GETARG_OID(0)))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not an index",
					   DatumGetCString(DirectFunctionCall1(regclassout, PG_GETARG_DATUM(0)))),
				errhint("Pass the hnsw or ivfflat index to replace; pg_indexes lists them."));
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	index = flash_definition_of(PG_GETARG_OID(0));
	if (!index->is_flash)
		check_replaceable(index);

	/* Either of its two indexes may be passed to finish a migration. */
	leftover = !index->is_flash && is_leftover(index) ? index : leftover_of(index);
	if (leftover != NULL)
		emit_drop(fcinfo, leftover, leftover->name);
	else if (index->is_flash)
	{
		ereport(NOTICE, errmsg("\"%s\" is already a flash_hnsw index", index->name));
		return (Datum) 0;
	}
	else if (index->is_partitioned)
		migrate_partitioned(fcinfo, index);
	else
		migrate_plain(fcinfo, index);
	remind_to_run();
	return (Datum) 0;
}
