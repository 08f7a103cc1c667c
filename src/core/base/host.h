/*
 * What the core asks of the program that embeds it.
 *
 * Any of these may jump out instead of returning, so the core owns no resource other than
 * memory, which the host must be able to reclaim by itself. None is called while a node of a
 * FlashStore is held.
 */
#ifndef FLASH_CORE_BASE_HOST_H
#define FLASH_CORE_BASE_HOST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Allocation never returns NULL. Kernels are fastest on memory that starts a cache line. */
extern void *flash_alloc(size_t size);
extern void *flash_alloc_zero(size_t size);
extern void *flash_realloc(void *memory, size_t size);
extern void flash_free(void *memory);

/* Called often during long work, so that the host can cancel it. */
extern void flash_poll(void);

/*
 * States an invariant, as the server's Assert does. It is checked where FLASH_ASSERTIONS is
 * defined: for a server built with --enable-cassert, in the unit tests and in the fuzzers.
 * Elsewhere the condition is compiled but not evaluated. What comes from a page may be damaged, so
 * it needs a real check instead.
 */
#ifdef FLASH_ASSERTIONS
#include <stdio.h>
#include <stdlib.h>

static inline _Noreturn void
flash_assertion_failed(const char *condition, const char *file, int line)
{
	(void) fprintf(stderr, "TRAP: failed FLASH_ASSERT(%s) at %s:%d\n", condition, file, line);
	abort();
}

#define FLASH_ASSERT(condition)                                                                    \
	((condition) ? (void) 0 : flash_assertion_failed(#condition, __FILE__, __LINE__))
#else
#define FLASH_ASSERT(condition) ((void) (false && (condition)))
#endif

#endif
