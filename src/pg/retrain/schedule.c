#include "postgres.h"

#include <math.h>

#include "access/table.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"
#include "utils/timestamp.h"

#include "core/search/search.h"
#include "pg/base/attempt.h"
#include "pg/insert/drift.h"
#include "pg/retrain/retrain.h"
#include "pg/retrain/schedule.h"
#include "pg/storage/lock.h"

/*
 * Where no autovacuum will come, an insert trains an index of at most this many rows. More would
 * stall it for over some seconds; with fewer, the index keeps a model of its first rows for longer.
 */
#define MAX_INSERT_TRAINING_ROWS 40000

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
	bool gives_way;       /* to whoever waits for the index */
	bool has_given_way;
	bool has_succeeded;
} Training;

/* The start of the last statement in which training failed. Its inserts try no second time. */
static TimestampTz failed_statement = 0;

static bool
has_outgrown(const FlashGeneration *generation)
{
	return generation->rows / GROWTH_BEFORE_TRAINING >= generation->trained_rows;
}

bool
flash_wants_training(const FlashGeneration *generation, const FlashOptions *options)
{
	return generation->rows >= FLASH_EXACT_ROWS &&
		   (!flash_is_trained(generation) ||
			(options->retrain && (has_outgrown(generation) || flash_has_drifted(generation))));
}

static bool
has_autovacuum(Relation index)
{
	Relation table = table_open(index->rd_index->indrelid, AccessShareLock);
	const StdRdOptions *options = (StdRdOptions *) table->rd_options;
	bool has_it = AutoVacuumingActive() && autovacuum_vac_ins_thresh >= 0 &&
				  !RelationUsesLocalBuffers(table) &&
				  (options == NULL || options->autovacuum.enabled);

	table_close(table, AccessShareLock);
	return has_it;
}

/*
 * Half the rows must be new, which keeps the cost for each row constant. A transaction that has
 * itself added so many `nodes` would take as long to link them, and so trains at any size.
 */
static bool
writer_should_train(Relation index, const FlashGeneration *generation, uint64 nodes)
{
	FlashOptions options = flash_index_options(index);
	bool is_small = flash_total_rows(generation) <= MAX_INSERT_TRAINING_ROWS;

	if (!flash_wants_training(generation, &options) ||
		generation->added_rows < generation->next_training)
		return false;
	if (!flash_is_trained(generation))
		return true;
	if (generation->added_rows < generation->rows / 2)
		return false;
	if (nodes >= flash_total_rows(generation) / 2)
		return is_small || has_outgrown(generation);
	return is_small && !has_autovacuum(index);
}

/* The throttle's check. It may be called under a buffer lock, and then takes no other. */
static void
check_may_go_on(void *state)
{
	Training *training = state;

	if (training->deadline != 0 && GetCurrentTimestamp() >= training->deadline)
		ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				errmsg("too little time is left before a timeout"));
	training->has_given_way = training->gives_way && INTERRUPTS_CAN_BE_PROCESSED() &&
							  flash_lock_is_wanted(training->index, FLASH_LOCK_MAINTENANCE);
	if (training->has_given_way)
		ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
				errmsg("another process is waiting for the index"));
}

static void
retrain(void *state)
{
	Training *training = state;

	training->has_succeeded = flash_retrain(training->index, training->memory);
}

static void
retrain_throttled(void *state)
{
	flash_run_throttled(((Training *) state)->throttle, retrain, state);
}

/* The guess only saves a hopeless start; it is the deadline that protects the statement. */
bool
flash_try_training(Relation index, int memory, FlashThrottle throttle, bool gives_way)
{
	Training training = {
		.index = index, .memory = memory, .throttle = throttle, .gives_way = gives_way};
	double rows = (double) flash_meta_read(index).current.rows;
	double spare = flash_spare_time();
	TimestampTz start = GetCurrentTimestamp();
	ErrorData *error;

	if (TRAINING_TIME + TRAINING_TIME_PER_ROW * rows >= spare)
		return false;
	if (isfinite(spare))
		training.deadline = TimestampTzPlusMilliseconds(start, (int64) spare);
	training.throttle.check = check_may_go_on;
	training.throttle.check_state = &training;
	error = flash_attempt(retrain_throttled, &training);
	flash_spend_time((double) TimestampDifferenceMilliseconds(start, GetCurrentTimestamp()));
	if (error == NULL)
		return training.has_succeeded;
	failed_statement = GetCurrentStatementStartTimestamp();
	flash_report_put_off(training.has_given_way ? DEBUG1 : WARNING,
						 psprintf("training of index \"%s\"", RelationGetRelationName(index)),
						 error, "A later insert or VACUUM");
	return false;
}

/* The VACUUM that a writer gives way to will train in its place. */
static void
train_as_writer(Relation index, const FlashGeneration *counts, uint64 nodes)
{
	FlashMeta meta;

	if (!writer_should_train(index, counts, nodes) || IsInParallelMode() ||
		failed_statement == GetCurrentStatementStartTimestamp() ||
		flash_holds_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock) ||
		!ConditionalLockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock))
		return;
	meta = flash_meta_read(index);
	if (writer_should_train(index, &meta.current, nodes))
		(void) flash_try_training(index, maintenance_work_mem, (FlashThrottle){0}, true);
	UnlockPage(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock);
}

void
flash_train_after_insert(Relation index, const FlashGeneration *counts)
{
	train_as_writer(index, counts, 0);
}

void
flash_train_after_load(Relation index, uint64 nodes)
{
	FlashMeta meta = flash_meta_read(index);

	train_as_writer(index, &meta.current, nodes);
}
