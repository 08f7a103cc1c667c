#include "postgres.h"

#include "commands/progress.h"
#include "pgstat.h"

#include "core/base/host.h"
#include "pg/build/participant.h"

#define WAIT_EVENT WAIT_EVENT_PARALLEL_CREATE_INDEX_SCAN

char *
flash_phase_name(int64 phase)
{
	static char *const names[] = {
		[FLASH_PHASE_NONE] = "initializing",           [FLASH_PHASE_SAMPLE] = "sampling rows",
		[FLASH_PHASE_SKETCH] = "scanning table",       [FLASH_PHASE_TRAIN] = "training",
		[FLASH_PHASE_ENCODE] = "encoding rows",        [FLASH_PHASE_ORDER] = "ordering rows",
		[FLASH_PHASE_LINK] = "linking graph",          [FLASH_PHASE_REFINE] = "refining graph",
		[FLASH_PHASE_TUNE] = "measuring recall",       [FLASH_PHASE_WRITE] = "writing pages",
		[FLASH_PHASE_PARTITION] = "partitioning rows",
	};

	return phase >= 0 && phase < (int64) lengthof(names) ? names[phase] : NULL;
}

void
flash_coordination_init(FlashCoordination *shared)
{
	pg_atomic_init_u32(&shared->size, 0);
	ConditionVariableInit(&shared->started);
	pg_atomic_init_u64(&shared->claimed, 0);
	pg_atomic_init_u64(&shared->done, 0);
	pg_atomic_init_u32(&shared->writing, 0);
}

void
flash_start_participants(FlashParticipant *participant, int size)
{
	BarrierInit(&participant->shared->barrier, size);
	pg_atomic_exchange_u32(&participant->shared->size, size);
	ConditionVariableBroadcast(&participant->shared->started);
}

int
flash_participant_count(FlashParticipant *participant)
{
	uint32 size;

	while ((size = pg_atomic_fetch_add_u32(&participant->shared->size, 0)) == 0)
		ConditionVariableSleep(&participant->shared->started, WAIT_EVENT);
	ConditionVariableCancelSleep();
	return (int) size;
}

void
flash_barrier(FlashParticipant *participant)
{
	(void) flash_participant_count(participant);
	if (BarrierArriveAndWait(&participant->shared->barrier, WAIT_EVENT))
		pg_atomic_write_u64(&participant->shared->claimed, 0);
	BarrierArriveAndWait(&participant->shared->barrier, WAIT_EVENT);
}

void *
flash_gather(FlashParticipant *participant, const void *own, size_t size)
{
	int count = flash_participant_count(participant);
	char *all = palloc(size * count);

	for (size_t done = 0; done < size; done += FLASH_MAILBOX_SIZE)
	{
		size_t part = Min(size - done, FLASH_MAILBOX_SIZE);

		memcpy(participant->shared->mailboxes[flash_rank(participant)], (char *) own + done, part);
		BarrierArriveAndWait(&participant->shared->barrier, WAIT_EVENT);
		for (int rank = 0; rank < count; rank++)
			memcpy(all + size * rank + done, participant->shared->mailboxes[rank], part);
		flash_barrier(participant);
	}
	return all;
}

void
flash_broadcast(FlashParticipant *participant, void *value, size_t size)
{
	void *all = flash_gather(participant, value, size);

	memcpy(value, all, size);
	pfree(all);
}

double
flash_sum(FlashParticipant *participant, double own)
{
	double *all = flash_gather(participant, &own, sizeof(own));
	double sum = 0;

	for (int rank = flash_participant_count(participant) - 1; rank >= 0; rank--)
		sum += all[rank];
	pfree(all);
	return sum;
}

bool
flash_claim_steps(FlashParticipant *participant, uint64 total, uint64 count, FlashSteps *steps)
{
	flash_poll();
	steps->first = pg_atomic_fetch_add_u64(&participant->shared->claimed, (int64) count);
	steps->end = Min(steps->first + count, total);
	return steps->first < total;
}

void
flash_report_phase(FlashParticipant *participant, FlashPhase phase, uint64 total)
{
	const int parameters[] = {PROGRESS_CREATEIDX_SUBPHASE, PROGRESS_CREATEIDX_TUPLES_TOTAL,
							  PROGRESS_CREATEIDX_TUPLES_DONE};
	const int64 values[] = {phase, (int64) total, 0};
	instr_time elapsed;

	if (participant->role != FLASH_ROLE_LEADER)
		return;
	INSTR_TIME_SET_CURRENT(elapsed);
	INSTR_TIME_SUBTRACT(elapsed, participant->phase_start);
	if (participant->phase > FLASH_PHASE_NONE)
		elog(DEBUG1, "flash_hnsw: %s took %.0f ms", flash_phase_name(participant->phase),
			 INSTR_TIME_GET_MILLISEC(elapsed));
	INSTR_TIME_SET_CURRENT(participant->phase_start);
	participant->phase = phase;
	if (phase != FLASH_PHASE_NONE)
		pgstat_progress_update_multi_param(lengthof(parameters), parameters, values);
}

void
flash_enter_phase(FlashParticipant *participant, FlashPhase phase, uint64 total)
{
	flash_barrier(participant);
	if (flash_is_leader(participant))
		pg_atomic_write_u64(&participant->shared->done, 0);
	flash_report_phase(participant, phase, total);
	flash_barrier(participant);
}

void
flash_report_progress(FlashParticipant *participant, uint64 done)
{
	done = pg_atomic_add_fetch_u64(&participant->shared->done, (int64) done);
	if (participant->role == FLASH_ROLE_LEADER)
		pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE, (int64) done);
}
