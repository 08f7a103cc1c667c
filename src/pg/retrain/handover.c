#include "postgres.h"

#include "storage/proc.h"
#include "utils/timestamp.h"

#include "pg/base/attempt.h"
#include "pg/retrain/handover.h"
#include "pg/storage/lock.h"
#include "pg/storage/meta.h"

/*
 * A turn lasts this many milliseconds at first, and twice as long in each round, up to the most.
 * Writers feel longer turns; in shorter ones, a crowd of them adds more rows than are copied.
 */
#define FIRST_TURN 20
#define LONGEST_TURN 250

/* Enough to halve any backlog away. More would only prolong the wait for an insert that is stuck.
 */
#define MAX_ROUNDS 32

typedef struct Handover
{
	Relation index;
	const FlashSweeper *sweeper;
	void *state;
	int turn;        /* milliseconds */
	uint64 copied;   /* in this sweep */
	bool cost_delay; /* suspended while inserts are held back */
} Handover;

static void
lock_inserts(void *state)
{
	const Handover *handover = state;

	flash_lock_within(handover->index, FLASH_LOCK_INSERTS, ExclusiveLock, handover->turn);
}

/* New inserts queue up behind the request, so it waits only a turn for those under way. */
static bool
hold_inserts(Handover *handover)
{
	ErrorData *error = flash_attempt(lock_inserts, handover);

	if (error != NULL)
	{
		if (error->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE)
			ReThrowError(error);
		FreeErrorData(error);
		return false;
	}
	handover->cost_delay = flash_throttle.cost_delay;
	flash_throttle.cost_delay = false;
	return true;
}

static void
release_inserts(Handover *handover)
{
	UnlockPage(handover->index, FLASH_LOCK_INSERTS, ExclusiveLock);
	flash_throttle.cost_delay = handover->cost_delay;
}

static bool
take_turn(Handover *handover)
{
	TimestampTz until = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), handover->turn);

	return handover->sweeper->advance(handover->state, until, &handover->copied);
}

static uint64
added_rows(const Handover *handover)
{
	return flash_meta_read(handover->index).current.added_rows;
}

static void
sweep_beside_writers(Handover *handover)
{
	uint64 added_before = added_rows(handover);
	bool done = false;

	handover->copied = 0;
	handover->sweeper->begin(handover->state);
	while (!done)
	{
		bool falls_behind = added_rows(handover) - added_before > handover->copied / 2;
		bool held = falls_behind && hold_inserts(handover);

		done = take_turn(handover);
		if (held)
			release_inserts(handover);
	}
}

static bool
try_to_finish(Handover *handover)
{
	bool done;

	if (!hold_inserts(handover))
		return false;
	handover->sweeper->begin(handover->state);
	done = take_turn(handover);
	if (done)
		handover->sweeper->finish(handover->state);
	release_inserts(handover);
	return done;
}

/*
 * The switch needs a moment at which every row has been copied and no insert is under way, but
 * writers must not wait for a whole sweep. So rows are copied beside them until what is left fits
 * in one short turn with inserts held back.
 */
void
flash_hand_over(Relation index, const FlashSweeper *sweeper, void *state)
{
	Handover handover = {.index = index, .sweeper = sweeper, .state = state};

	/* A writer may wait out two turns: one for the lock to be granted, and one while it is held. */
	int longest = Max(Min(LONGEST_TURN, DeadlockTimeout / 4), 1);

	Assert(flash_holds_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock));
	handover.turn = Min(FIRST_TURN, longest);
	for (int round = 0; round < MAX_ROUNDS; round++)
	{
		sweep_beside_writers(&handover);
		if (try_to_finish(&handover))
			return;
		handover.turn = Min(2 * handover.turn, longest);
	}
	ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
			errmsg("could not catch up with concurrent inserts"));
}
