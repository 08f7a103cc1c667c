/*
 * When an index is trained, on the side of an INSERT or a VACUUM. It is optional: if it fails or
 * would take too long, the statement goes on, and a later one tries again.
 */
#ifndef FLASH_PG_RETRAIN_SCHEDULE_H
#define FLASH_PG_RETRAIN_SCHEDULE_H

#include "access/genam.h"

#include "pg/storage/format.h"

/* Would the index gain from training, as it has none, has drifted or has grown severalfold? */
extern bool flash_wants_training(const FlashGeneration *generation, const FlashOptions *options);

/* Both train only if that is due. The caller holds none of the index's own locks. */
extern void flash_train_after_insert(Relation index, const FlashGeneration *counts);

/* This one returns at once, and trains when VACUUM has finished with the table. */
extern void flash_train_after_vacuum(const IndexVacuumInfo *info);

#endif
