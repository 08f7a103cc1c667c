/* The core's host in tests. It aborts on whatever a server's allocator or locks would not bear. */
#ifndef FLASH_TEST_HOST_H
#define FLASH_TEST_HOST_H

#include "core/base/host.h"

/* Whether this thread holds a node, during which the host must not be called. */
extern _Thread_local bool flash_holding_node;

extern _Thread_local long flash_live_allocations;
extern _Thread_local long flash_polls;

extern void flash_require(bool condition, const char *rule);

#endif
