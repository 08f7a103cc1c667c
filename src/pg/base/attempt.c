#include "postgres.h"

#include <math.h>

#include "access/xact.h"
#include "pgstat.h"
#include "storage/proc.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/timeout.h"
#include "utils/timestamp.h"

#include "pg/base/attempt.h"

/*
 * The share that optional work may take of the time which the statement has not needed for its own.
 * With more, a statement that would just have met its timeout misses it; with less, a usual timeout
 * of some seconds leaves all training to VACUUM.
 */
#define OPTIONAL_SHARE 0.25

/* What has been spent while a timeout ran. A run is known by the time at which it would end. */
typedef struct Account
{
	TimeoutId timeout;
	TimestampTz end;
	double spent; /* milliseconds */
} Account;

static Account accounts[] = {
	{.timeout = STATEMENT_TIMEOUT},
#if PG_VERSION_NUM >= 170000
	{.timeout = TRANSACTION_TIMEOUT},
#endif
};

/* Zero if none runs. A commit has no timer, but its user's patience is that of any statement. */
static TimestampTz
timeout_end(TimeoutId timeout)
{
	if (get_timeout_active(timeout))
		return get_timeout_finish_time(timeout);
	if (timeout == STATEMENT_TIMEOUT && StatementTimeout > 0)
		return TimestampTzPlusMilliseconds(GetCurrentStatementStartTimestamp(), StatementTimeout);
	return 0;
}

double
flash_spare_time(void)
{
	double spare = INFINITY;

	for (Account *account = accounts; account < accounts + lengthof(accounts); account++)
	{
		TimestampTz end = timeout_end(account->timeout);
		double left;

		if (end == 0)
			continue;
		if (account->end != end)
			*account = (Account){.timeout = account->timeout, .end = end};
		left = (double) TimestampDifferenceMilliseconds(GetCurrentTimestamp(), end);
		spare = fmin(spare, OPTIONAL_SHARE * (left + account->spent) - account->spent);
	}
	return spare;
}

void
flash_spend_time(double milliseconds)
{
	for (size_t i = 0; i < lengthof(accounts); i++)
		accounts[i].spent += milliseconds;
}

/* The abort of a subtransaction ends the progress report of the command around it, such as COPY. */
static void
roll_back(void)
{
	PgBackendStatus before = *MyBEEntry;

	RollbackAndReleaseCurrentSubTransaction();
	if (before.st_progress_command == PROGRESS_COMMAND_INVALID)
		return;
	pgstat_progress_start_command(before.st_progress_command, before.st_progress_command_target);
	for (int i = 0; i < PGSTAT_NUM_PROGRESS_PARAM; i++)
		pgstat_progress_update_param(i, before.st_progress_param[i]);
}

ErrorData *
flash_attempt(FlashWork work, void *state)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	MemoryContext context =
		AllocSetContextCreate(caller, "flash_hnsw optional work", ALLOCSET_DEFAULT_SIZES);
	ErrorData *volatile error = NULL;

	Assert(!IsInParallelMode());
	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(context);
	PG_TRY();
	{
		work(state);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		/* The work may have left no memory to copy its error into. */
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
		error = CopyErrorData();
		FlushErrorState();
		roll_back();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	CurrentResourceOwner = owner;

	if (error != NULL && error->sqlerrcode == ERRCODE_QUERY_CANCELED)
		ReThrowError(error);
	return error;
}

void
flash_report_put_off(int level, const char *work, ErrorData *error, const char *who)
{
	ereport(level, errcode(error->sqlerrcode), errmsg("%s is put off: %s", work, error->message),
			error->detail ? errdetail_internal("%s", error->detail) : 0,
			error->detail_log ? errdetail_log("%s", error->detail_log) : 0,
			error->hint ? errhint("%s", error->hint)
						: errhint("The index still works. %s will try again.", who));
	FreeErrorData(error);
}
