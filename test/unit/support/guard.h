/* A store that passes everything to an arena, and aborts if a rule of store.h is broken. */
#ifndef FLASH_TEST_GUARD_H
#define FLASH_TEST_GUARD_H

#include "core/build/arena.h"

typedef struct FlashGuard
{
	FlashStore store;
	FlashArena arena;
	const FlashNode *written; /* the node held for writing */
	FlashNode *before;        /* a copy of it as it was */
	long reads_left;          /* until the graph is superseded; negative for never */
} FlashGuard;

extern void flash_guard_init(FlashGuard *guard, void *memory, const FlashLayout *layout);

#endif
