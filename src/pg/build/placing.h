/* From encoded rows to unlinked nodes. */
#ifndef FLASH_PG_BUILD_PLACING_H
#define FLASH_PG_BUILD_PLACING_H

#include "pg/build/encoding.h"
#include "pg/build/workspace.h"

/* Store each row but the held-out in the workspace, in locality order. Everyone calls this. */
extern void flash_build_place(FlashBuild *build, FlashEncodedRows *encoded,
							  FlashWorkspace *workspace);

#endif
