/* The core's host, in a server: memory comes from the current context, and cancels are honoured. */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "utils/timestamp.h"

#include "pg/base/compatibility.h"
#include "pg/base/throttle.h"
#include "pg/storage/lock.h"

/* Bytes in a cache line. An offset of up to this must fit in one byte. */
#define ALIGNMENT 64

FlashThrottle flash_throttle;

/* The byte before an allocation says how far into its chunk it starts. */
static uint8 *
align_within(uint8 *chunk)
{
	return (uint8 *) TYPEALIGN(ALIGNMENT, chunk + 1);
}

static void *
mark_offset(const uint8 *chunk, uint8 *memory)
{
	Assert(memory > chunk && memory - chunk <= ALIGNMENT);
	memory[-1] = (uint8) (memory - chunk);
	return memory;
}

static uint8
offset_of(const uint8 *memory)
{
	return memory[-1];
}

void *
flash_alloc(size_t size)
{
	uint8 *chunk = palloc_extended(size + ALIGNMENT, MCXT_ALLOC_HUGE);

	return mark_offset(chunk, align_within(chunk));
}

void *
flash_alloc_zero(size_t size)
{
	return memset(flash_alloc(size), 0, size);
}

void *
flash_realloc(void *memory, size_t size)
{
	uint8 offset = offset_of(memory);
	uint8 *chunk = repalloc_huge((uint8 *) memory - offset, size + ALIGNMENT);

	return mark_offset(chunk, memmove(align_within(chunk), chunk + offset, size));
}

void
flash_free(void *memory)
{
	pfree((uint8 *) memory - offset_of(memory));
}

/* Interrupts are held off under any buffer lock, so that is how it knows not to sleep with one. */
void
flash_poll(void)
{
	CHECK_FOR_INTERRUPTS();
	if (unlikely(flash_throttle.cost_delay) && INTERRUPTS_CAN_BE_PROCESSED())
		flash_vacuum_delay_point();
	if (unlikely(flash_throttle.deadline != 0) && GetCurrentTimestamp() >= flash_throttle.deadline)
		ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				errmsg("too little time is left before a timeout"));
	if (unlikely(flash_throttle.gives_way != NULL) && INTERRUPTS_CAN_BE_PROCESSED() &&
		flash_vacuum_has_priority(flash_throttle.gives_way))
		ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
				errmsg("a VACUUM with a timeout is waiting for the index"));
}

void
flash_run_throttled(FlashThrottle throttle, FlashWork work, void *state)
{
	FlashThrottle former = flash_throttle;

	flash_throttle = throttle;
	PG_TRY();
	{
		work(state);
	}
	PG_FINALLY();
	{
		flash_throttle = former;
	}
	PG_END_TRY();
}
