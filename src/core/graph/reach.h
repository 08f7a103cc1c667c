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
 * For a caller that reads every slot anyway: begin, show each slot in turn, held or NULL, and then
 * give an edge to the members that were not reached. That reads again only those that were shown
 * too early, and returns how many needed an edge.
 */
extern void flash_reach_begin(FlashReach *reach, FlashStore *store);
extern void flash_reach_show(FlashReach *reach, FlashNodeId id, const FlashNode *node);
extern uint64_t flash_reach_attach(FlashReach *reach, FlashLinker *linker);

/*
 * Give an edge to every member that its layer's entry does not reach. Returns how many needed it.
 * The shortest lists have no edge to spare, so there a few nodes may stay cut off.
 */
extern uint64_t flash_attach_unreachable(FlashLinker *linker);

#endif
