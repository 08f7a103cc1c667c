/* The core's host, a clock and failure. The program makes one index, and leaves it to exit(). */
#ifndef FLASH_PAPER_HOST_H
#define FLASH_PAPER_HOST_H

#include "core/base/host.h"

#define CACHE_LINE 64

extern _Noreturn void flash_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
extern double flash_seconds(void);

#endif
