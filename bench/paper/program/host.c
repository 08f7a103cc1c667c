#include "host.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "core/base/arithmetic.h"

void
flash_fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	(void) vfprintf(stderr, format, arguments);
	va_end(arguments);
	(void) fputc('\n', stderr);
	exit(EXIT_FAILURE);
}

double
flash_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double) now.tv_sec + (double) now.tv_nsec * 1e-9;
}

static void *
allocated(void *memory)
{
	if (memory == NULL)
		flash_fail("out of memory; ask for fewer rows");
	return memory;
}

/* Aligned, so that no method loses time to loads that straddle cache lines. */
void *
flash_alloc(size_t size)
{
	return allocated(aligned_alloc(CACHE_LINE, FLASH_ROUND_UP(size + 1, CACHE_LINE)));
}

void *
flash_alloc_zero(size_t size)
{
	return memset(flash_alloc(size), 0, size);
}

void *
flash_realloc(void *memory, size_t size)
{
	return allocated(realloc(memory, size));
}

void
flash_free(void *memory)
{
	free(memory);
}

void
flash_poll(void)
{
}
