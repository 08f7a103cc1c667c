#include "search.h"

#include <float.h>
#include <math.h>

#include "core/base/arithmetic.h"
#include "host.h"

/* Squared distances this close, relatively, are tied. */
#define TIE 2e-6

/* One interruption would spoil a short pass over the queries, so the best of several counts. */
#define SHORT_PASS_SECONDS 0.1
#define PASSES 3

/* Beyond k, the candidates that a precise method reranks. */
#define SPARE_CANDIDATES 4

#define UNFILLED FLT_MAX
#define PREFETCH_BYTES 512

static void
keep_if_near(float *nearest, int k, float distance)
{
	int position = k - 1;

	if (distance >= nearest[position])
		return;
	for (; position > 0 && nearest[position - 1] > distance; position--)
		nearest[position] = nearest[position - 1];
	nearest[position] = distance;
}

static const float *
vector_of(const Method *method, FlashNodeId id)
{
	return flash_vector_at(method->base, flash_method_row(method, id));
}

/* Find the k least squared distances among the candidates and their twins. */
static void
rerank(FlashLinker *linker, const Method *method, const float *query, int k, float *nearest)
{
	const Vectors *base = method->base;
	const FlashCandidate *candidates = linker->selector.candidates;
	int count =
		FLASH_MIN(linker->selector.count, method->precise ? k + SPARE_CANDIDATES : INT32_MAX);
	int bytes = FLASH_MIN((int) sizeof(float) * base->dimensions, PREFETCH_BYTES);

	for (int rank = 0; rank < k; rank++)
		nearest[rank] = UNFILLED;
	for (int i = 0; i < count; i++)
	{
		if (i + 2 < count)
			flash_prefetch_bytes(vector_of(method, candidates[i + 2].id), bytes);
		for (FlashNodeId id = candidates[i].id; id != FLASH_NO_NODE;)
		{
			keep_if_near(nearest, k,
						 flash_squared_distance(query, vector_of(method, id), base->dimensions));
			id = flash_read(linker->store, id)->link;
			flash_release(linker->store);
		}
	}
}

static float
true_distance(const Vectors *base, const Queries *queries, int query, int rank)
{
	return flash_squared_distance(flash_vector_at(&queries->vectors, query),
								  flash_vector_at(base, queries->truth[query * queries->k + rank]),
								  base->dimensions);
}

static SearchScore
judge(const Vectors *base, const Queries *queries, const float *found)
{
	double hits = 0;
	double ratio_sum = 0;
	int ratios = 0;

	for (int query = 0; query < queries->vectors.count; query++)
	{
		double radius = true_distance(base, queries, query, queries->k - 1) * (1 + TIE);

		for (int rank = 0; rank < queries->k; rank++, found++)
		{
			float truth = true_distance(base, queries, query, rank);

			hits += *found <= radius;
			if (truth > 0 && *found != UNFILLED)
			{
				ratio_sum += sqrt((double) *found / truth);
				ratios++;
			}
		}
	}
	return (SearchScore){
		.recall = hits / queries->vectors.count / queries->k,
		.distance_ratio = ratios ? ratio_sum / ratios : 1,
	};
}

/* Answer every query, and return the seconds that it took. */
static double
run_pass(Worker *worker, Method *method, const Queries *queries, float *found)
{
	double started = flash_seconds();

	for (int i = 0; i < queries->vectors.count; i++)
	{
		const float *query = flash_vector_at(&queries->vectors, i);

		flash_worker_search(worker, method, query);
		rerank(&worker->linker, method, query, queries->k, found + i * queries->k);
	}
	return flash_seconds() - started;
}

SearchScore
flash_score_search(const Graph *graph, const Queries *queries, int ef)
{
	float *found = flash_alloc_zero(sizeof(float) * queries->vectors.count * queries->k);
	SearchScore score;
	Worker worker;
	double seconds;

	flash_worker_init(&worker, graph, (FlashLinkRule){.ef_construction = ef});
	seconds = run_pass(&worker, graph->method, queries, found);
	for (int pass = 1; pass < PASSES && seconds < SHORT_PASS_SECONDS; pass++)
		seconds = fmin(seconds, run_pass(&worker, graph->method, queries, found));

	score = judge(graph->method->base, queries, found);
	score.queries_per_second = queries->vectors.count / seconds;
	flash_linker_free(&worker.linker);
	flash_free(found);
	return score;
}
