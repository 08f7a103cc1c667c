#include "postgres.h"

#include <math.h>

#include "access/xact.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"
#include "utils/memutils.h"
#include "utils/portal.h"
#include "utils/timestamp.h"

#include "core/search/search.h"
#include "pg/base/attempt.h"
#include "pg/base/compatibility.h"
#include "pg/insert/drift.h"
#include "pg/retrain/retrain.h"
#include "pg/retrain/schedule.h"
#include "pg/storage/lock.h"
#include "pg/storage/meta.h"

/*
 * An insert trains an index of at most this many rows. More would stall it for over some seconds;
 * with fewer, a bulk load goes on for longer with a model of its first rows.
 */
#define MAX_INSERT_TRAINING_ROWS 40000

/*
 * VACUUM trains an index of this many rows, or of any number that fit in its memory. Those that do
 * not fit are inserted singly, so more would take minutes; fewer would call for REINDEX sooner.
 */
#define MAX_VACUUM_TRAINING_ROWS 100000

/*
 * The factor by which the rows grow between trainings. A smaller one trains each row more often; a
 * larger one keeps a code and a search width that were chosen for far fewer rows.
 */
#define GROWTH_BEFORE_TRAINING 4

/*
 * Milliseconds that training takes, in all and for each row. Too high a guess leaves to VACUUM what
 * there was time for; too low a one starts work that is then given up.
 */
#define TRAINING_TIME 250
#define TRAINING_TIME_PER_ROW 0.25

typedef struct Training
{
	Relation index;
	int memory; /* kilobytes */
	FlashThrottle throttle;
	TimestampTz deadline; /* zero if there is none */
	bool gives_way;       /* to a VACUUM that cannot wait */
} Training;

/* An index that VACUUM has cleaned up in this transaction. */
typedef struct Vacuumed
{
	Oid index;
	BufferAccessStrategy ring;
} Vacuumed;

static List *vacuumed_indexes = NIL;

/* The start of the last statement in which an insert failed to train. It tries no second time. */
static TimestampTz failed_statement = 0;

bool
flash_wants_training(const FlashGeneration *generation, const FlashOptions *options)
{
	bool has_outgrown = generation->rows / GROWTH_BEFORE_TRAINING >= generation->trained_rows;

	return generation->rows >= FLASH_EXACT_ROWS &&
		   (!flash_is_trained(generation) ||
			(options->retrain && (has_outgrown || flash_has_drifted(generation))));
}

/* Half the rows must be new, which keeps the cost for each row constant. */
static bool
insert_should_train(Relation index, const FlashGeneration *generation)
{
	FlashOptions options = flash_index_options(index);

	return flash_wants_training(generation, &options) &&
		   generation->added_rows >= generation->next_training &&
		   (!flash_is_trained(generation) || (generation->added_rows >= generation->rows / 2 &&
											  generation->rows <= MAX_INSERT_TRAINING_ROWS));
}

/* The throttle's check. It may be called under a buffer lock, and then takes no other. */
static void
check_may_go_on(void *state)
{
	const Training *training = state;

	if (training->deadline != 0 && GetCurrentTimestamp() >= training->deadline)
		ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				errmsg("too little time is left before a timeout"));
	if (training->gives_way && INTERRUPTS_CAN_BE_PROCESSED() &&
		flash_vacuum_has_priority(training->index))
		ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
				errmsg("a VACUUM with a timeout is waiting for the index"));
}

static void
retrain(void *state)
{
	const Training *training = state;

	flash_retrain(training->index, training->memory);
}

static void
retrain_throttled(void *state)
{
	flash_run_throttled(((Training *) state)->throttle, retrain, state);
}

static void
report_failure(Relation index, const ErrorData *error)
{
	ereport(WARNING, errcode(error->sqlerrcode),
			errmsg("training of index \"%s\" is put off: %s", RelationGetRelationName(index),
				   error->message),
			error->detail ? errdetail_internal("%s", error->detail) : 0,
			error->detail_log ? errdetail_log("%s", error->detail_log) : 0,
			error->hint
				? errhint("%s", error->hint)
				: errhint("The index still works. A later insert or VACUUM will try again."));
}

/*
 * Returns false if it tried and failed. The guess only saves a hopeless start; it is the deadline
 * that protects the statement.
 */
static bool
try_training(Training *training, const FlashGeneration *generation)
{
	double spare = flash_spare_time();
	TimestampTz start = GetCurrentTimestamp();
	ErrorData *error;

	if (TRAINING_TIME + TRAINING_TIME_PER_ROW * (double) generation->rows >= spare)
		return true;
	if (isfinite(spare))
		training->deadline = TimestampTzPlusMilliseconds(start, (int64) spare);
	training->throttle.check = check_may_go_on;
	training->throttle.check_state = training;
	error = flash_attempt(retrain_throttled, training);
	flash_spend_time((double) TimestampDifferenceMilliseconds(start, GetCurrentTimestamp()));
	if (error == NULL)
		return true;
	report_failure(training->index, error);
	FreeErrorData(error);
	return false;
}

/* If VACUUM or another trainer is at work, the insert does not wait for it. */
void
flash_train_after_insert(Relation index, const FlashGeneration *counts)
{
	Training training = {.index = index, .memory = maintenance_work_mem, .gives_way = true};
	FlashMeta meta;

	if (!insert_should_train(index, counts) || IsInParallelMode() ||
		failed_statement == GetCurrentStatementStartTimestamp() ||
		!ConditionalLockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock))
		return;
	meta = flash_meta_read(index);
	if (insert_should_train(index, &meta.current) && !try_training(&training, &meta.current))
		failed_statement = GetCurrentStatementStartTimestamp();
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
}

static bool
vacuum_should_train(Relation index, int memory)
{
	FlashSpec spec = flash_successor_spec(index);
	const FlashGeneration *current = &spec.meta.current;

	return flash_wants_training(current, &spec.options) &&
		   (!flash_is_trained(current) || current->rows <= MAX_VACUUM_TRAINING_ROWS ||
			current->rows <= flash_rows_in_memory(&spec, memory));
}

static void
report_drift(Relation index, const FlashGeneration *generation)
{
	ereport(
		WARNING,
		errmsg("recent rows no longer fit the model of index \"%s\"",
			   RelationGetRelationName(index)),
		errdetail(
			"Their codes tell them apart %.1f times worse than those of the rows it was trained on, so scans search more widely.",
			flash_drift(generation)),
		errhint("REINDEX is due."));
}

static void
train_vacuumed(Relation index, BufferAccessStrategy ring)
{
	Training training = {
		.index = index,
		.memory = AmAutoVacuumWorkerProcess() && autovacuum_work_mem != -1 ? autovacuum_work_mem
																		   : maintenance_work_mem,
		.throttle = {.cost_delay = true, .ring = ring},
	};
	FlashMeta meta;

	/* The next VACUUM may be far off, so this one waits its turn unless a timeout is running. */
	if (isinf(flash_spare_time()))
		flash_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
	else if (!ConditionalLockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock))
		return;
	meta = flash_meta_read(index);
	if (vacuum_should_train(index, training.memory))
		(void) try_training(&training, &meta.current);
	else if (flash_has_drifted(&meta.current) && meta.current.rows >= FLASH_EXACT_ROWS)
		report_drift(index, &meta.current);
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
}

/*
 * VACUUM gives each table a transaction. Just before that commits it has left parallel mode, in
 * which errors cannot be caught, and has advanced relfrozenxid, which not even a cancel takes back.
 * It still has its locks, its ring and its cost delay.
 */
static void
at_transaction_end(XactEvent event, void *unused)
{
	List *indexes = vacuumed_indexes;
	ListCell *cell;

	vacuumed_indexes = NIL;
	if (event != XACT_EVENT_PRE_COMMIT || indexes == NIL)
		return;
	foreach (cell, indexes)
	{
		const Vacuumed *vacuumed = lfirst(cell);
		Relation index = index_open(vacuumed->index, RowExclusiveLock);

		train_vacuumed(index, vacuumed->ring);
		index_close(index, NoLock);
	}

	/* The commit has already closed cursors, but an index's expression may have opened more. */
	(void) PreCommit_Portals(false);
}

void
flash_train_after_vacuum(const IndexVacuumInfo *info)
{
	static bool registered = false;
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Vacuumed *vacuumed = palloc(sizeof(Vacuumed));

	Assert(!IsSubTransaction());
	if (!registered)
		RegisterXactCallback(at_transaction_end, NULL);
	registered = true;
	*vacuumed = (Vacuumed){RelationGetRelid(info->index), info->strategy};
	vacuumed_indexes = lappend(vacuumed_indexes, vacuumed);
	MemoryContextSwitchTo(caller);
}
