/* Building a graph over any method, with the core's own steps. Node ids are positions of codes. */
#ifndef FLASH_PAPER_GRAPH_H
#define FLASH_PAPER_GRAPH_H

#include "core/build/arena.h"
#include "core/build/bulk.h"
#include "leaves.h"
#include "method.h"

typedef struct Graph
{
	Method *method;
	FlashLayout layout;
	FlashLayers layers;
	void *memory;
	size_t size; /* of the nodes in use */
} Graph;

/* One thread's hold on a graph. It must not be moved. */
typedef struct Worker
{
	FlashArena arena;
	FlashLinker linker;
} Worker;

extern void flash_worker_init(Worker *worker, const Graph *graph, FlashLinkRule rule);

extern Graph flash_build_hnsw(Method *method, int ef);

/* The same, but rows that stand on layer 0 alone get their edges from leaves, with no search. */
extern Graph flash_build_from_leaves(Method *method, int ef, LeafRule rule);

/* Turn an HNSW into an NSG, or with a positive `tau` into a tau-MG. */
extern void flash_make_monotonic(Graph *graph, int ef, double tau);

/* Leave the members that seem nearest to `vector` as the selector's candidates. */
extern void flash_worker_search(Worker *worker, Method *method, const float *vector);

extern double flash_mean_degree(const Graph *graph);

#endif
