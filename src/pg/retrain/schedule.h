/*
 * When an index is trained, on the side of an INSERT or a VACUUM. It is optional: if it fails or
 * would take too long, the statement goes on, and a later one tries again.
 */
#ifndef FLASH_PG_RETRAIN_SCHEDULE_H
#define FLASH_PG_RETRAIN_SCHEDULE_H

#include "pg/base/throttle.h"
#include "pg/storage/meta.h"

/* Would the index gain from training, as it has none, has drifted or has grown severalfold? */
extern bool flash_wants_training(const FlashGeneration *generation, const FlashOptions *options);

/*
 * Both train only if that is due, and never wait for another's work. The caller holds none of the
 * index's own locks. The second is for a transaction that has added so many nodes.
 */
extern void flash_train_after_insert(Relation index, const FlashGeneration *counts);
extern void flash_train_after_load(Relation index, uint64 nodes);

/*
 * Train now, in `memory` kilobytes, and return whether that succeeded. The caller holds the
 * maintenance lock.
 */
extern bool flash_try_training(Relation index, int memory, FlashThrottle throttle, bool gives_way);

#endif
