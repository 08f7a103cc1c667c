/*
 * What only Linux has. Each use has a fallback, which FLASH_PORTABLE forces on Linux too, so that
 * the tests there can run what other systems do.
 */
#ifndef FLASH_CORE_BASE_PLATFORM_H
#define FLASH_CORE_BASE_PLATFORM_H

/* Any header of the C library says which that is. */
#include <stdint.h>

/* posix_fallocate(), getauxval(), /dev/shm, and the names of Linux's shared libraries. */
#if defined(__linux__) && !defined(FLASH_PORTABLE)
#define FLASH_LINUX
#endif

/* Compile a function for each of these targets, and have the dynamic loader pick one. */
#if defined(FLASH_LINUX) && defined(__x86_64__) && defined(__GLIBC__)
#define FLASH_CLONED(...) __attribute__((target_clones(__VA_ARGS__, "default")))
#else
#define FLASH_CLONED(...)
#endif

#endif
