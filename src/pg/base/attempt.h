/* Optional work, whose errors and whose use of time must not fail the statement that it is in. */
#ifndef FLASH_PG_BASE_ATTEMPT_H
#define FLASH_PG_BASE_ATTEMPT_H

#include "pg/base/throttle.h"

/*
 * Run `work` in a subtransaction and a memory context of its own. Returns NULL, or the error that
 * stopped it, having released whatever it held. A cancel is raised again.
 *
 * The caller holds no buffer lock, and is not in parallel mode.
 */
extern ErrorData *flash_attempt(FlashWork work, void *state);

/* Say that some `work` is put off, for the `error` of its attempt, and `who` will try again. */
extern void flash_report_put_off(int level, const char *work, ErrorData *error, const char *who);

/* The milliseconds that optional work may still take before a timeout is at risk, or infinity. */
extern double flash_spare_time(void);

/* Charge optional work to the timeouts that are running. */
extern void flash_spend_time(double milliseconds);

#endif
