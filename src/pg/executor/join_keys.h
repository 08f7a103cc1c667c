/*
 * The keys of a join, as a hash set. The executor hashes `= ANY` only for a constant array of the
 * same type, and keeps that table until the query ends.
 */
#ifndef FLASH_PG_EXECUTOR_JOIN_KEYS_H
#define FLASH_PG_EXECUTOR_JOIN_KEYS_H

#include "nodes/execnodes.h"
#include "utils/array.h"

typedef struct FlashJoinKeys FlashJoinKeys;

/* As many as fit in work_mem. */
extern int flash_most_join_keys(void);

/*
 * Take the InitPlan that makes an array away from the server, which would run it before it tests a
 * locked row again, from wherever its plan had been left. Call this at the start of each query.
 */
extern void flash_claim_join_keys(ParamExecData *array);

/*
 * Set that InitPlan's parameter, unless it has its value: to NULL if there are too many keys.
 * Returns false, with nothing kept, if that takes more than `work`.
 */
extern bool flash_read_join_keys(ParamExecData *array, double work);

/* The operator of `test` must be hashable. The set is in the current context, and refers to `keys`.
 */
extern FlashJoinKeys *flash_join_keys(const ScalarArrayOpExpr *test, ArrayType *keys);

/* `value` is of the operator's left type. This may allocate, in the current context. */
extern bool flash_join_keys_contain(FlashJoinKeys *set, Datum value);

#endif
