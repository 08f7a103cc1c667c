/* INSERT: index the row, and then train the index if that has become due. */
#ifndef FLASH_PG_AM_INSERT_H
#define FLASH_PG_AM_INSERT_H

#include "access/genam.h"
#include "nodes/execnodes.h"

extern bool flash_insert(Relation index, Datum *values, bool *is_null, ItemPointer tid,
						 Relation heap, IndexUniqueCheck check_unique, bool index_unchanged,
						 IndexInfo *index_info);

/* Called once, when the library is loaded. */
extern void flash_install_load_hooks(void);

#endif
