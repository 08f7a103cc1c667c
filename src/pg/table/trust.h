/*
 * Which schemas and types an index's functions may meet while they run as the table's owner.
 *
 * `authors` lists the roles whose code runs that way in any case. A role is trusted if it has the
 * privileges of one of them, since it then has nothing to gain.
 */
#ifndef FLASH_PG_TABLE_TRUST_H
#define FLASH_PG_TABLE_TRUST_H

#include "nodes/pg_list.h"

/* Whether only trusted roles can create objects in a permanent schema. */
extern bool flash_trusts_schema(List *authors, Oid schema);

/*
 * Call `work`, but raise an error before it uses a type that the session has put in place of
 * another. A type brings code with it: a domain's constraints, its casts, a view's query. A safe
 * search path does not keep these out, for two reasons. It always ends in the temporary schema,
 * and PL/pgSQL keeps the types that it found for a function's variables at the session's first
 * call.
 */
extern void flash_run_with_trusted_types(List *authors, void (*work)(void *), void *argument);

extern Oid flash_type_schema(Oid type);

#endif
