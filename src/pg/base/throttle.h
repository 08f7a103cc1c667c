/*
 * The throttle on work that must give way to other work. It is the process's rather than an
 * argument, because flash_poll() and every read of a page obey it, wherever they are called from.
 */
#ifndef FLASH_PG_BASE_THROTTLE_H
#define FLASH_PG_BASE_THROTTLE_H

#include "storage/buf.h"

#include "core/base/host.h"

typedef void (*FlashWork)(void *state);

/* All zero is full speed. */
typedef struct FlashThrottle
{
	bool cost_delay;           /* flash_poll() sleeps as VACUUM does */
	BufferAccessStrategy ring; /* pages are read into this */
	FlashWork check;           /* flash_poll() calls this, which raises an error to end the work */
	void *check_state;
} FlashThrottle;

extern FlashThrottle flash_throttle;

/* The former throttle returns when the work ends, however it ends. */
extern void flash_run_throttled(FlashThrottle throttle, FlashWork work, void *state);

#endif
