#include "graph.h"

#include <string.h>

#include "core/graph/descent.h"
#include "core/graph/reach.h"
#include "host.h"

static FlashStore *
attach(FlashArena *arena, const Graph *graph)
{
	flash_arena_attach(arena, graph->memory, &graph->layout);
	return &arena->store;
}

void
flash_worker_init(Worker *worker, const Graph *graph, FlashLinkRule rule)
{
	flash_linker_init(&worker->linker, attach(&worker->arena, graph), &graph->method->computer,
					  rule);
	if (graph->method->dedicate)
		graph->method->dedicate(worker->linker.table);
}

void
flash_worker_search(Worker *worker, Method *method, const float *vector)
{
	FlashLinker *linker = &worker->linker;

	method->vector_table(method, vector, linker->table);
	flash_walk_begin(&linker->walk, linker->table, 0, FLASH_NO_NODE);
	flash_walk_from(&linker->walk,
					flash_descend(linker->store, linker->computer, linker->table, 0));
	flash_walk_candidates(&linker->walk, &linker->selector, false);
}

static Graph
create_graph(Method *method)
{
	Graph graph = {
		.method = method,
		.layout = flash_layout(
			(FlashNodeFormat){.capacity = NEIGHBOURS, .code_bytes = method->computer.code_bytes}),
		.layers = flash_layers(0, method->base->count),
	};
	FlashNodeId slots = graph.layers.starts[graph.layers.levels];

	graph.size = flash_arena_size(&graph.layout, slots);
	graph.memory = flash_alloc(graph.size);
	flash_arena_create(graph.memory, slots);
	method->arena = graph.memory;
	method->arena_size = graph.size;
	return graph;
}

static void
free_upper_slots(const Graph *graph, FlashStore *store)
{
	for (FlashNodeId id = graph->layers.rows; id < graph->layers.starts[graph->layers.levels]; id++)
	{
		memset(flash_write(store, id), 0, graph->layout.size);
		flash_commit(store);
	}
}

/* Store every row, and insert those of the waves from the top down to `last_wave`. */
static Graph
insert_waves(Method *method, int ef, int last_wave)
{
	Graph graph = create_graph(method);
	FlashArena arena;

	free_upper_slots(&graph, attach(&arena, &graph));
#pragma omp parallel
	{
		Worker worker;
		FlashStore *store = &worker.arena.store;

		flash_worker_init(&worker, &graph, flash_hnsw_rule(NEIGHBOURS, ef));
#pragma omp for
		for (FlashNodeId id = 0; id < graph.layers.rows; id++)
		{
			flash_node_init_above(&graph.layout, flash_write(store, id), 0, FLASH_NO_NODE,
								  (FlashRowId){0}, flash_method_code(method, id));
			flash_commit(store);
		}
		for (int wave = graph.layers.levels - 1; wave >= last_wave; wave--)
		{
			uint32_t steps = flash_wave_steps(&graph.layers, wave);

			/* In locality order, a long claim keeps a thread within one neighbourhood. */
#pragma omp for schedule(dynamic, method->order ? steps / 64 + 1 : 32)
			for (uint32_t step = 0; step < steps; step++)
				flash_wave_step(&graph.layers, &worker.linker, wave, step);
		}
		flash_linker_free(&worker.linker);
	}
	return graph;
}

Graph
flash_build_hnsw(Method *method, int ef)
{
	return insert_waves(method, ef, 0);
}

static void
select_from_reservoir(FlashLinker *linker, const Method *method, FlashNodeId id,
					  const Reservoir *reservoir)
{
	FlashSelector *selector = &linker->selector;
	uint32_t keys[RESERVOIR_SIZE];
	uint32_t sorted[RESERVOIR_SIZE];
	FlashNode *node;

	for (int i = 0; i < reservoir->count; i++)
	{
		keys[i] = (uint32_t) reservoir->distances[i] << 16 | i;
		flash_prefetch_bytes(flash_method_code(method, reservoir->ids[i]), CACHE_LINE + 1);
	}
	memset(sorted, UINT8_MAX, sizeof(sorted));
	method->computer.kernels->merge(sorted, RESERVOIR_SIZE, keys, reservoir->count);
	for (selector->count = 0; selector->count < reservoir->count; selector->count++)
	{
		uint32_t key = sorted[selector->count];
		FlashNodeId other = reservoir->ids[key & UINT16_MAX];

		selector->candidates[selector->count] =
			(FlashCandidate){other, key >> 16, false, flash_method_code(method, other)};
	}

	node = flash_write(linker->store, id);
	if (node->role != FLASH_NODE_TWIN)
	{
		/* No edge is offered back later, so none of the list is kept free. */
		flash_select_edges(selector, node, NULL, 0, NEIGHBOURS);
		node->role = FLASH_NODE_MEMBER;
	}
	flash_commit(linker->store);
}

Graph
flash_build_from_leaves(Method *method, int ef, LeafRule rule)
{
	Graph graph = insert_waves(method, ef, 1);
	Reservoir *reservoirs =
		flash_leaf_candidates(&method->computer, method->node_codes, method->base->count, rule);

#pragma omp parallel
	{
		Worker worker;

		flash_worker_init(&worker, &graph, flash_hnsw_rule(NEIGHBOURS, RESERVOIR_SIZE));
#pragma omp for schedule(dynamic, 1024)
		for (FlashNodeId id = 0; id < graph.layers.rows; id++)
			select_from_reservoir(&worker.linker, method, id, &reservoirs[id]);
		flash_linker_free(&worker.linker);
	}
	flash_free(reservoirs);
	return graph;
}

/* As flash_bulk_flatten(), which can find the centre only through a Flash model. */
static void
flatten(Graph *graph, Worker *worker)
{
	FlashStore *store = &worker->arena.store;
	Vectors sample = flash_training_rows(graph->method->base);
	float *centre = flash_mean_vector(&sample);

	flash_worker_search(worker, graph->method, centre);
	flash_free(centre);
	for (int level = 0; level < graph->layers.levels; level++)
		store->methods->swap_entry(store, level, store->methods->entry(store, level),
								   level ? FLASH_NO_NODE
										 : worker->linker.selector.candidates[0].id);
	free_upper_slots(graph, store);
	graph->size = flash_arena_size(&graph->layout, graph->layers.rows);
}

static bool
is_member(FlashStore *store, FlashNodeId id)
{
	bool member = flash_node_takes_edges(flash_read(store, id), 0);

	flash_release(store);
	return member;
}

void
flash_make_monotonic(Graph *graph, int ef, double tau)
{
	FlashModel model = {.slack_unit = tau > 0 ? graph->method->spacing(graph->method) : 0};
	FlashLinkRule rule = flash_monotonic_rule(&model, ef, tau);

#pragma omp parallel
	{
		Worker worker;

		flash_worker_init(&worker, graph, rule);
#pragma omp single
		flatten(graph, &worker);
#pragma omp for schedule(dynamic, 32)
		for (FlashNodeId id = 0; id < graph->layers.rows; id++)
			if (is_member(&worker.arena.store, id))
				flash_relink(&worker.linker, id, FLASH_FROM_ENTRY);
#pragma omp for schedule(dynamic, 32)
		for (FlashNodeId id = 0; id < graph->layers.rows; id++)
			if (is_member(&worker.arena.store, id))
				flash_link_back(&worker.linker, id);
#pragma omp single
		flash_attach_unreachable(&worker.linker);
		flash_linker_free(&worker.linker);
	}
}

double
flash_mean_degree(const Graph *graph)
{
	FlashArena arena;
	FlashStore *store = attach(&arena, graph);
	double edges = 0;

	for (FlashNodeId id = 0; id < graph->layers.rows; id++)
	{
		edges += flash_read(store, id)->count;
		flash_release(store);
	}
	return edges / graph->layers.rows;
}
