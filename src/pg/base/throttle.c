#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"

#include "pg/base/compatibility.h"
#include "pg/base/throttle.h"

FlashThrottle flash_throttle;

/* Interrupts are held off under any buffer lock, so that is how it knows not to sleep with one. */
void
flash_poll(void)
{
	CHECK_FOR_INTERRUPTS();
	if (unlikely(flash_throttle.cost_delay) && INTERRUPTS_CAN_BE_PROCESSED())
		flash_vacuum_delay_point();
	if (unlikely(flash_throttle.check != NULL))
		flash_throttle.check(flash_throttle.check_state);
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
