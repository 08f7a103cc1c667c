/* What the catalogs say of a vector index, as pieces of SQL for the index that will replace it. */
#ifndef FLASH_PG_SQL_DEFINITION_H
#define FLASH_PG_SQL_DEFINITION_H

#include "nodes/pg_list.h"

/* Every string but `name` is quoted for SQL. A clause is empty, or begins with a space. */
typedef struct FlashDefinition
{
	Oid index;
	Oid schema;
	Oid table;
	char *name;
	char *table_name;
	bool is_pgvector;
	bool is_flash;
	bool is_valid;
	bool is_partitioned;
	bool is_partition;

	Oid type;
	char *column;
	char *class; /* flash_hnsw's for the same operator, or NULL if there is none */
	bool has_keys;
	char *options_clause;
	char *tablespace_clause;
	char *where_clause;
	char *comment; /* NULL if there is none */
} FlashDefinition;

/*
 * Names are qualified as far as the search path requires. An index of neither extension has only
 * the first group of fields. Waits for the locks of a query, and keeps none.
 */
extern FlashDefinition *flash_definition_of(Oid oid);

/* Do two indexes serve the same queries? */
extern bool flash_definitions_agree(const FlashDefinition *a, const FlashDefinition *b);

#endif
