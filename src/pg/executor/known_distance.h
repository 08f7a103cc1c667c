/*
 * A scan has measured each row that it returns, and its columns mostly ask for that distance again.
 * Computing it twice would fetch the vector from TOAST, and evaluate an index's expression, twice.
 * So the scan leaves the distance in a parameter, which is NULL for a row that it has not measured.
 */
#ifndef FLASH_PG_EXECUTOR_KNOWN_DISTANCE_H
#define FLASH_PG_EXECUTOR_KNOWN_DISTANCE_H

#include "nodes/primnodes.h"

/* A copy of `targets` that tries the parameter in place of each call of `function` on `arguments`.
 */
extern List *flash_with_known_distance(List *targets, Oid function, List *arguments, int parameter);

#endif
