/*
 * The processes of a build, moving through its phases in step. Each runs the same code; a lone
 * participant needs no shared memory.
 */
#ifndef FLASH_PG_BUILD_PARTICIPANT_H
#define FLASH_PG_BUILD_PARTICIPANT_H

#include "access/parallel.h"
#include "port/atomics.h"
#include "portability/instr_time.h"
#include "storage/barrier.h"
#include "storage/sharedfileset.h"

/* As pg_stat_progress_create_index numbers them, after its own "initializing". */
typedef enum FlashPhase
{
	FLASH_PHASE_NONE = 1,
	FLASH_PHASE_SAMPLE,
	FLASH_PHASE_SKETCH,
	FLASH_PHASE_TRAIN,
	FLASH_PHASE_ENCODE,
	FLASH_PHASE_ORDER,
	FLASH_PHASE_LINK,
	FLASH_PHASE_REFINE,
	FLASH_PHASE_TUNE,
	FLASH_PHASE_WRITE,
	FLASH_PHASE_PARTITION,
} FlashPhase;

typedef enum FlashRole
{
	FLASH_ROLE_WORKER,
	FLASH_ROLE_LEADER,
	FLASH_ROLE_UNSEEN, /* a leader inside another command, whose progress is not ours to report */
} FlashRole;

/* Bytes that a participant can pass to the others at a time. */
#define FLASH_MAILBOX_SIZE ((size_t) 32 * 1024)

typedef struct FlashCoordination
{
	pg_atomic_uint32 size; /* zero until the leader knows how many workers it got */
	ConditionVariable started;
	Barrier barrier;
	pg_atomic_uint64 claimed; /* steps handed out since the last barrier */
	pg_atomic_uint64 done;    /* in this phase, for the progress view */
	pg_atomic_uint32 writing; /* see FlashWriter */
	SharedFileSet files;      /* only with workers */
	char mailboxes[FLEXIBLE_ARRAY_MEMBER][FLASH_MAILBOX_SIZE]; /* one for each participant */
} FlashCoordination;

typedef struct FlashParticipant
{
	FlashCoordination *shared;
	FlashRole role;
	FlashPhase phase;
	instr_time phase_start;
	int files_made; /* by all of them together, so that they agree on names */
} FlashParticipant;

/* A range of steps, `end` excluded. */
typedef struct FlashSteps
{
	uint64 first;
	uint64 end;
} FlashSteps;

static inline bool
flash_is_leader(const FlashParticipant *participant)
{
	return participant->role != FLASH_ROLE_WORKER;
}

/* The leader's is zero. */
static inline int
flash_rank(const FlashParticipant *participant)
{
	return flash_is_leader(participant) ? 0 : ParallelWorkerNumber + 1;
}

extern char *flash_phase_name(int64 phase);

extern void flash_coordination_init(FlashCoordination *shared);

/* The leader says how many there are, itself included. */
extern void flash_start_participants(FlashParticipant *participant, int size);
extern int flash_participant_count(FlashParticipant *participant);

/* Wait for the others. Claims then start again from step zero. */
extern void flash_barrier(FlashParticipant *participant);

/*
 * These are barriers too, and are how participants share what they have found. The first returns
 * everyone's `size` bytes, by rank, in new memory. The second copies the leader's to the others.
 */
extern void *flash_gather(FlashParticipant *participant, const void *own, size_t size);
extern void flash_broadcast(FlashParticipant *participant, void *value, size_t size);
extern double flash_sum(FlashParticipant *participant, double own);

/* Take the next `count` of `total` steps. Returns false if none are left. */
extern bool flash_claim_steps(FlashParticipant *participant, uint64 total, uint64 count,
							  FlashSteps *steps);

/* Report the end of one phase and the start of the next, which has `total` rows or pages to do. */
extern void flash_report_phase(FlashParticipant *participant, FlashPhase phase, uint64 total);

/* The same, once everyone has finished the last. */
extern void flash_enter_phase(FlashParticipant *participant, FlashPhase phase, uint64 total);
extern void flash_report_progress(FlashParticipant *participant, uint64 done);

#endif
