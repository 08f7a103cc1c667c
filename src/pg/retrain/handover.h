/*
 * Catching up with writers, and then stopping them for a moment, without ever keeping one waiting
 * for long. A wait of deadlock_timeout would also make the writer cancel autovacuum.
 *
 * The work is a series of sweeps, each of which copies the rows that the last one missed. It goes
 * in short turns. Writers are held back in as many of them as keeps the rows that arrive to half of
 * those copied, so each sweep has at most half as much to do as the last. Once a whole sweep fits
 * in one such turn, no row is missing.
 */
#ifndef FLASH_PG_RETRAIN_HANDOVER_H
#define FLASH_PG_RETRAIN_HANDOVER_H

#include "datatype/timestamp.h"
#include "utils/relcache.h"

typedef struct FlashSweeper
{
	void (*begin)(void *state);

	/* Go on until about `until`, adding to *copied. Returns true at the end of the sweep. */
	bool (*advance)(void *state, TimestampTz until, uint64 *copied);

	/* Called once, with no row missing and no insert under way. */
	void (*finish)(void *state);
} FlashSweeper;

/* The caller holds the maintenance lock. Raises an error if writers never leave it a chance. */
extern void flash_hand_over(Relation index, const FlashSweeper *sweeper, void *state);

#endif
