/*
 * flash_hnsw_health(): does an index need a REINDEX, and why? The view flash_hnsw_indexes asks this
 * of every index, for monitoring. So it reads only the metapage, waits for no lock, and answers
 * with NULLs and a reason where the other functions would raise an error.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/pg_authid.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"

#include "core/search/search.h"
#include "pg/base/attempt.h"
#include "pg/base/compatibility.h"
#include "pg/insert/drift.h"
#include "pg/retrain/schedule.h"
#include "pg/sql/subject.h"
#include "pg/storage/meta.h"

/*
 * A file is bloated at this multiple of what a build would take, which is more than a training
 * leaves, and from so many pages on, as less is not worth anyone's attention.
 */
#define BLOAT_FACTOR 2.5
#define MIN_BLOATED_PAGES 1024

typedef enum Column
{
	COLUMN_BYTES,
	COLUMN_FORMAT,
	COLUMN_ROWS,
	COLUMN_DRIFT,
	COLUMN_NEEDS_REINDEX,
	COLUMN_REASON,
	COLUMN_DEAD_NODES, /* from version 1.2.0 of the extension on */
	COLUMN_MISFIT_ROWS,
	COLUMN_COUNT,
} Column;

typedef struct Health
{
	Relation index;
	FlashMeta meta;
	Datum values[COLUMN_COUNT];
	bool is_null[COLUMN_COUNT];
} Health;

static void
set_column(Health *health, Column column, Datum value)
{
	health->values[column] = value;
	health->is_null[column] = false;
}

static void
set_reason(Health *health, const char *reason)
{
	set_column(health, COLUMN_REASON, CStringGetTextDatum(reason));
}

static void
set_verdict(Health *health, bool needs_reindex, const char *reason)
{
	set_column(health, COLUMN_NEEDS_REINDEX, BoolGetDatum(needs_reindex));
	if (reason != NULL)
		set_reason(health, reason);
}

/* REINDEX CONCURRENTLY adds one of two suffixes to the name, and a number if that is taken. */
static bool
is_left_by_reindex(Relation index)
{
	const char *suffix = strrchr(RelationGetRelationName(index), '_');
	size_t length = strlen("_ccnew");

	return suffix != NULL &&
		   (strncmp(suffix, "_ccnew", length) == 0 || strncmp(suffix, "_ccold", length) == 0) &&
		   suffix[length + strspn(suffix + length, "0123456789")] == '\0';
}

/*
 * A repair's work goes by all the nodes, and a build's by the living rows. Only the table's
 * statistics know of rows that have died since the last VACUUM.
 */
static bool
is_mostly_dead(Relation index, const FlashMeta *meta)
{
	const PgStat_StatTabEntry *table = pgstat_fetch_stat_tabentry(index->rd_index->indrelid);
	uint64 nodes = meta->current.rows + meta->upkeep.dead_nodes;

	if (nodes < FLASH_EXACT_ROWS)
		return false;
	return meta->upkeep.dead_nodes > meta->current.rows ||
		   (table != NULL && flash_dead_tuples(table) >= flash_live_tuples(table) &&
			(uint64) flash_dead_tuples(table) >= nodes / 2 &&
			(uint64) flash_live_tuples(table) <= nodes / 2);
}

static bool
is_bloated(Relation index, const FlashMeta *meta)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(index);

	return blocks >= MIN_BLOATED_PAGES && blocks > BLOAT_FACTOR * flash_pages_needed(index, meta);
}

/* NULL if there is none. Under retrain = off, a REINDEX is the only training that there is. */
static const char *
reason_to_reindex(Relation index, const FlashMeta *meta)
{
	const FlashGeneration *generation = &meta->current;

	if (flash_wants_training(generation, &(FlashOptions){.retrain = true}))
	{
		if (!flash_is_trained(generation))
			return "untrained: every scan reads the whole index";
		if (flash_has_drifted(generation))
			return "drifted: recent rows no longer fit the model";
		return "outgrown: it has several times the rows that it was trained on";
	}
	if (is_mostly_dead(index, meta))
		return "mostly dead: a rebuild is cheaper than a VACUUM";
	if (is_bloated(index, meta))
		return "bloated: a rebuild would take a fraction of the space";
	if (meta->version < FLASH_FORMAT_VERSION)
		return "old format: it lacks the newer codes and filters";
	return NULL;
}

static void
read_meta(void *argument)
{
	Health *health = argument;

	health->meta = flash_meta_read(health->index);
}

static void
examine_meta(Health *health)
{
	const FlashGeneration *generation = &health->meta.current;
	const FlashUpkeep *upkeep = &health->meta.upkeep;
	ErrorData *error = flash_attempt(read_meta, health);
	const char *reason;

	if (error != NULL)
	{
		if (error->sqlerrcode != ERRCODE_INDEX_CORRUPTED &&
			error->sqlerrcode != ERRCODE_DATA_CORRUPTED)
			ReThrowError(error);
		set_verdict(health, true, psprintf("unreadable: %s", error->message));
		return;
	}
	set_column(health, COLUMN_FORMAT, Int32GetDatum(health->meta.version));
	set_column(health, COLUMN_ROWS, Int64GetDatum((int64) flash_total_rows(generation)));
	if (flash_is_trained(generation))
		set_column(health, COLUMN_DRIFT, Float4GetDatum((float4) flash_drift(generation)));
	set_column(health, COLUMN_DEAD_NODES, Int64GetDatum((int64) upkeep->dead_nodes));
	set_column(health, COLUMN_MISFIT_ROWS,
			   Int64GetDatum((int64) Max(upkeep->ill_coded_rows, upkeep->crowded_rows)));
	reason = reason_to_reindex(health->index, &health->meta);
	set_verdict(health, reason != NULL, reason);
}

/* NULL if the caller may look at the index's pages, and there are any. */
static const char *
obstacle(Relation index)
{
	if (index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX)
		return "partitioned: each partition's index has a row of its own";
	if (index->rd_rel->relkind != RELKIND_INDEX || !flash_is_own_index(index))
		return "not a flash_hnsw index";
	if (RELATION_IS_OTHER_TEMP(index))
		return "temporary: it belongs to another session";
	if (!RelationIsPermanent(index) && RecoveryInProgress())
		return "unlogged: a standby does not have it";
	if (!has_privs_of_role(GetUserId(), ROLE_PG_STAT_SCAN_TABLES) && !flash_may_read_rows(index))
		return "not permitted: it takes pg_monitor, or the right to read every row";
	return NULL;
}

static void
examine(Health *health)
{
	Relation index = health->index;
	const char *reason = obstacle(index);

	if (reason != NULL)
	{
		set_reason(health, reason);
		return;
	}
	set_column(health, COLUMN_BYTES,
			   Int64GetDatum((int64) RelationGetNumberOfBlocks(index) * BLCKSZ));
	if (index->rd_index->indisvalid)
		examine_meta(health);
	else if (is_left_by_reindex(index))
		set_verdict(health, false, "leftover: drop it, unless its REINDEX is still running");
	else
		set_verdict(health, true, "invalid: a concurrent command failed, or is still running");
}

/* The table is never locked, so the order of the locks cannot matter. */
PG_FUNCTION_INFO_V1(flash_hnsw_health);
Datum
flash_hnsw_health(PG_FUNCTION_ARGS)
{
	Oid index = PG_GETARG_OID(0);
	Health health = {0};

	memset(health.is_null, true, sizeof(health.is_null));
	if (!ConditionalLockRelationOid(index, AccessShareLock))
		set_reason(&health, "locked: a command such as REINDEX is running");
	else
	{
		health.index = try_relation_open(index, NoLock);
		if (health.index != NULL)
		{
			examine(&health);
			relation_close(health.index, NoLock);
		}
		else
			set_reason(&health, "dropped");
		UnlockRelationOid(index, AccessShareLock);
	}
	return flash_result_row(fcinfo, health.values, health.is_null, COLUMN_COUNT);
}
