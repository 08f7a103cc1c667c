/*
 * Evaluating an index's expression and predicate for somebody other than the table's owner.
 *
 * They are the owner's code, so they run as the owner, in a security-restricted operation, as in
 * amcheck and VACUUM. The names in their functions must then not be the caller's to choose. The
 * server's answer since version 17, a search path of pg_catalog alone, would break every function
 * that says "::vector". So the path here also has the schemas in which such names are likely to be,
 * provided that no role can create objects there which could not act as the owner anyway.
 */
#ifndef FLASH_PG_TABLE_OWNER_H
#define FLASH_PG_TABLE_OWNER_H

#include "nodes/execnodes.h"

typedef struct FlashOwner
{
	Oid role;
	List *authors;     /* the role, and the owners of the functions that it has put in the index */
	char *search_path; /* NULL if the index calls no function that could look a name up */
} FlashOwner;

/*
 * Reads the catalogs, and allocates in the current memory context. Good for one statement.
 *
 * A query of the owner's own gains nothing, so it keeps every schema of its path. Maintenance does
 * not: whoever runs VACUUM has not asked to call any function.
 */
extern FlashOwner flash_owner_of(Relation heap, Relation index, bool is_maintenance);

/* Are the functions of its expressions all in C? They then look up no name, and need no rights. */
extern bool flash_calls_only_c(Relation index);

/* Call `work` as the owner. After an error, the (sub)transaction's abort restores the caller. */
extern void flash_run_as_owner(const FlashOwner *owner, void (*work)(void *), void *argument);

/*
 * The index's expressions, and BuildIndexInfo's result, as the catalog has them. The relation
 * cache's copies will not do: SQL functions were inlined into them under whatever search path the
 * session had at the time. Call these, and prepare what they return, as the role that evaluates it.
 */
extern List *flash_index_expressions(Relation index);
extern IndexInfo *flash_index_info(Relation index);

#endif
