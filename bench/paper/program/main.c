/*
 * Builds one index in memory, measures it, and prints the results as JSON. runner.py gives the
 * arguments; OMP_NUM_THREADS is the number of threads that encode and link.
 */
#include <stdio.h>

#include "arguments.h"
#include "comparisons.h"
#include "core/train/algebra.h"
#include "floats.h"
#include "flash.h"
#include "host.h"
#include "pq.h"
#include "search.h"
#include "sq.h"

/* The exit status when the CPU lacks the instructions that were asked for. */
#define EXIT_UNSUPPORTED 3

#define MAX_DIMENSIONS 16000
#define MAX_QUERIES 1000000
#define MAX_K 100
#define MAX_EF 1280

/* A sweep of search widths ends here. */
#define FULL_RECALL 0.995

static const char *const method_names[] = {"float", "pq", "sq", "pca", "flash", NULL};
static const MethodMaker method_makers[] = {flash_make_float, flash_make_pq, flash_make_sq,
											flash_make_pca, flash_make_flash};

/* In the order of FlashSimdLevel. */
static const char *const simd_names[] = {"auto", "scalar", "ssse3", "avx2", "avx512", "neon", NULL};

static const char *const graph_names[] = {"hnsw", "monotonic", NULL};

static Vectors
read_base(char **arguments)
{
	int dimensions = flash_whole_argument(arguments, "dimensions", 1, MAX_DIMENSIONS);
	int first = flash_whole_argument(arguments, "first", 0, INT32_MAX);
	int rows = flash_whole_argument(arguments, "rows", COMPARED_NEIGHBOURS, INT32_MAX / 2);
	size_t size = sizeof(float) * dimensions;

	return (Vectors){flash_file_argument(arguments, "base", first * size, rows * size), rows,
					 dimensions};
}

static Graph
build(char **arguments, const Vectors *base, const FlashKernels *kernels)
{
	MethodMaker make = method_makers[flash_choice_argument(arguments, "method", method_names)];
	CodeShape shape = {
		flash_whole_argument(arguments, "subspaces", 0, FLASH_MAX_SUBSPACES),
		flash_whole_argument(arguments, "components", 0, base->dimensions),
	};
	int ef = flash_whole_argument(arguments, "width", 4, MAX_EF);
	bool monotonic = flash_choice_argument(arguments, "graph", graph_names) != 0;
	double tau = flash_real_argument(arguments, "tau", 0, 1);
	bool ordered = flash_whole_argument(arguments, "ordered", 0, make == flash_make_flash);
	LeafRule leaves = {
		.leaf_rows = flash_whole_argument(arguments, "leaf_rows", 0, ordered ? MAX_LEAF_ROWS : 0),
		.fanouts = {flash_whole_argument(arguments, "first_fanout", 1, MAX_PICKS),
					flash_whole_argument(arguments, "second_fanout", 1, MAX_PICKS)},
		.picks = flash_whole_argument(arguments, "picks", 1, MAX_PICKS - 1),
	};

	double started = flash_seconds();
	Method *method = make(base, shape, kernels);
	double coded;
	Graph graph;

	if (ordered)
		flash_order_rows(method);
	coded = flash_seconds();
	method->prefetch = flash_whole_argument(arguments, "prefetch", 0, 1);
	method->keep_edge_distances = flash_whole_argument(arguments, "keep_edge_distances", 0, 1);
	graph = leaves.leaf_rows ? flash_build_from_leaves(method, ef, leaves)
							 : flash_build_hnsw(method, ef);
	if (monotonic)
		flash_make_monotonic(&graph, ef, tau);
	printf("\"seconds\": %g, \"coding_seconds\": %g, ", flash_seconds() - started, coded - started);
	printf("\"bytes\": %zu, \"degree\": %g, \"subspaces\": %d, \"components\": %d",
		   graph.size + method->outside_bytes, flash_mean_degree(&graph), method->shape.subspaces,
		   method->shape.components);
	return graph;
}

static void
sweep(char **arguments, const Graph *graph, int count)
{
	const Vectors *base = graph->method->base;
	size_t size = sizeof(float) * count * base->dimensions;
	int k = flash_whole_argument(arguments, "k", 1, MAX_K);
	Queries queries = {
		.vectors = {flash_file_argument(arguments, "query_file", 0, size), count, base->dimensions},
		.k = k,
		.truth = flash_rows_argument(arguments, "truth", (size_t) count * k, base->count),
	};
	int first_ef = k > 5 ? k : 5;
	SearchScore score = {0};

	printf(", \"points\": [");
	for (int ef = first_ef; ef <= MAX_EF && score.recall < FULL_RECALL; ef *= 2)
	{
		score = flash_score_search(graph, &queries, ef);
		printf("%s{\"width\": %d, \"qps\": %g, \"recall\": %g, \"distance_ratio\": %.8g}",
			   ef > first_ef ? ", " : "", ef, score.queries_per_second, score.recall,
			   score.distance_ratio);
	}
	printf("]");
}

static void
compare(char **arguments, const Method *method, int rows)
{
	int32_t *neighbours = flash_rows_argument(
		arguments, "neighbours", (size_t) rows * COMPARED_NEIGHBOURS, method->base->count);
	Comparisons two = flash_count_comparisons(method, neighbours, rows, 2);
	Comparisons all = flash_count_comparisons(method, neighbours, rows, COMPARED_NEIGHBOURS);

	printf(", \"nearest_two\": {\"guaranteed\": %g, \"preserved\": %g}", two.guaranteed,
		   two.preserved);
	printf(", \"all_pairs\": {\"guaranteed\": %g, \"preserved\": %g}", all.guaranteed,
		   all.preserved);
	flash_free(neighbours);
}

int
main(int argc, char **argv)
{
	const FlashKernels *kernels =
		flash_kernels((FlashSimdLevel) flash_choice_argument(argv, "simd", simd_names));
	const char *failure = flash_algebra_load();
	Vectors base = read_base(argv);
	int queries = flash_whole_argument(argv, "queries", 0, MAX_QUERIES);
	int compared = flash_whole_argument(argv, "compared", 0, base.count);
	Graph graph;

	(void) argc;
	if (kernels == NULL)
		return EXIT_UNSUPPORTED;
	if (failure != NULL)
		flash_fail("could not load OpenBLAS and LAPACKE: %s", failure);

	printf("{\"kernels\": \"%s\", ", kernels->name);
	graph = build(argv, &base, kernels);
	if (queries > 0)
		sweep(argv, &graph, queries);
	if (compared > 0)
		compare(argv, graph.method, compared);
	printf("}\n");
	return 0;
}
