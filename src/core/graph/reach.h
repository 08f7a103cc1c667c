/* Which nodes can be reached from the entries, and attaching those that cannot. */
#ifndef FLASH_CORE_GRAPH_REACH_H
#define FLASH_CORE_GRAPH_REACH_H

#include "core/graph/link.h"

typedef struct FlashReach
{
	FlashStore *store;
	FlashNodeId limit; /* nodes added since are left out */
	uint64_t *reached;
	uint64_t *waiting; /* reached, but not yet read */
	size_t waiting_count;
} FlashReach;

/* Follow every edge and twin link from each layer's entry, reading each node once. */
extern void flash_reach_init(FlashReach *reach, FlashStore *store);
extern void flash_reach_free(FlashReach *reach);

/* Go on from a node that has been given an edge since. */
extern void flash_reach_add(FlashReach *reach, FlashNodeId id);

/*
 * Give an edge to every member that its layer's entry does not reach. Returns how many needed it.
 * The shortest lists have no edge to spare, so there a few nodes may stay cut off.
 *
 * The edges are traced in `lists`: the linker's own store, or a copy that follows its changes.
 */
extern uint64_t flash_attach_unreachable_in(FlashStore *lists, FlashLinker *linker);

static inline uint64_t
flash_attach_unreachable(FlashLinker *linker)
{
	return flash_attach_unreachable_in(linker->store, linker);
}

#endif
