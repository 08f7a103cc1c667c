/* flash_hnsw_stats(): what an index holds, and how well its model fits. */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"

#include "core/base/arithmetic.h"
#include "pg/insert/drift.h"
#include "pg/sql/subject.h"
#include "pg/storage/graph.h"
#include "pg/storage/unranked.h"
#include "pg/table/rerank.h"

/* Only the heap knows which rows are dead; past this many, a sample of them is looked up. */
#define MAX_LOOKUPS 100000

#define MAX_COLUMNS 24

typedef struct Census
{
	FlashGraph graph;
	FlashReranker *fetcher;
	double looked_up_share;
	uint64_t random;

	int64 node_rows;
	int64 unranked_rows;
	int64 looked_up;
	int64 invisible;
	int64 free_slots;
	int64 members;
	int64 edges;
} Census;

typedef struct ResultRow
{
	Datum values[MAX_COLUMNS];
	bool is_null[MAX_COLUMNS];
	int count;
} ResultRow;

static void
look_up(Census *census, ItemPointerData tid)
{
	if (flash_random_fraction(&census->random) >= census->looked_up_share)
		return;
	census->looked_up++;
	census->invisible += !flash_fetch_row(census->fetcher, tid);
}

static void
count_slot(Census *census, FlashNodeId id)
{
	const FlashNode *held = flash_peek(&census->graph.store, id);
	FlashRowId rows[FLASH_MAX_NODE_ROWS];
	FlashNode node;
	int count;

	if (held == NULL)
		return;
	node = *held;
	count = flash_node_rows(&census->graph.store.layout, held, rows);
	flash_release(&census->graph.store);

	census->free_slots += node.state == FLASH_NODE_FREE;
	if (flash_node_takes_edges(&node, 0))
	{
		census->members++;
		census->edges += node.count;
	}
	census->node_rows += count;
	for (int i = 0; i < count; i++)
		look_up(census, flash_tid_from_row(rows[i]));
}

static void
count_pages(Census *census)
{
	FlashGraph *graph = &census->graph;
	FlashUnrankedPage *list = palloc(sizeof(FlashUnrankedPage));

	for (BlockNumber block = FLASH_META_BLOCK + 1; block < graph->blocks; block++)
	{
		CHECK_FOR_INTERRUPTS();
		flash_unranked_read(graph->index, block, list);
		census->unranked_rows += list->count;
		for (uint32 i = 0; i < list->count; i++)
			look_up(census, list->rows[i].tid);
		for (uint32 slot = 0; slot < graph->slots_per_page && graph->meta.dimensions > 0; slot++)
			count_slot(census, block * graph->slots_per_page + slot);
	}
	flash_graph_unpin(graph);
}

/* A retraining meanwhile may have reused pages that were still to be counted. */
static void
take_census(Census *census, const FlashSubject *subject)
{
	FlashReranker *fetcher =
		flash_reranker_create(subject->heap, subject->index, subject->snapshot);

	do
	{
		*census = (Census){.fetcher = fetcher};
		flash_graph_open(&census->graph, subject->index);
		census->looked_up_share =
			(double) MAX_LOOKUPS / (double) Max(flash_total_rows(&census->graph.meta.current), 1);
		count_pages(census);
	} while (flash_graph_is_superseded(&census->graph));
	flash_reranker_destroy(fetcher);
}

static void
add_column(ResultRow *row, bool is_known, Datum value)
{
	row->values[row->count] = value;
	row->is_null[row->count++] = !is_known;
}

static void
add_counts(ResultRow *row, const Census *census)
{
	int64 entries = census->node_rows + census->unranked_rows;
	int64 dead = (int64) ((double) entries * (double) census->invisible /
							  (double) Max(census->looked_up, 1) +
						  0.5);

	add_column(row, true, Int64GetDatum(entries - dead));
	add_column(row, true, Int64GetDatum(dead));
	add_column(row, true, Int64GetDatum(census->graph.model ? 0 : census->node_rows));
	add_column(row, true, Int64GetDatum(census->unranked_rows));
	add_column(row, true, Int64GetDatum(census->free_slots));
}

static void
add_model(ResultRow *row, const Census *census, const FlashOptions *options)
{
	const FlashGraph *graph = &census->graph;
	const FlashGeneration *generation = &graph->meta.current;
	bool trained = graph->model != NULL;
	FlashModelHeader model = trained ? *graph->model->header : (FlashModelHeader){0};

	add_column(row, graph->meta.dimensions > 0, Int32GetDatum(graph->meta.dimensions));
	add_column(row, trained, CStringGetTextDatum(flash_graph_name(generation->graph)));
	add_column(row, trained, Int32GetDatum(model.subspaces));
	add_column(row, trained, Int32GetDatum(model.components));
	add_column(row, trained, Int32GetDatum(generation->code_bytes));
	add_column(row, graph->meta.dimensions > 0, Int32GetDatum(graph->store.layout.size));
	add_column(row, trained, Float4GetDatum(model.variance_kept));
	add_column(row, census->members > 0,
			   Float4GetDatum((float4) census->edges / (float4) Max(census->members, 1)));
	add_column(row, trained, Int32GetDatum(flash_default_ef_search(generation, options)));
	add_column(row, trained, Float4GetDatum(generation->tuned_recall));
	add_column(row, trained, Int64GetDatum((int64) generation->trained_rows));
	add_column(row, trained, Float4GetDatum((float4) flash_drift(generation)));
	add_column(row, true, BoolGetDatum(flash_has_drifted(generation)));
	add_column(row, true, Int64GetDatum(generation->number));
}

PG_FUNCTION_INFO_V1(flash_hnsw_stats);
Datum
flash_hnsw_stats(PG_FUNCTION_ARGS)
{
	FlashSubject subject = flash_subject_open(PG_GETARG_OID(0), true);
	FlashOptions options = flash_index_options(subject.index);
	ResultRow row = {0};
	Census census;

	take_census(&census, &subject);
	add_counts(&row, &census);
	add_model(&row, &census, &options);
	add_column(&row, true, Int32GetDatum(census.graph.meta.version));
	add_column(&row, census.graph.model != NULL,
			   CStringGetTextDatum(flash_codings[census.graph.meta.current.coding]->name));
	add_column(&row, census.graph.model != NULL,
			   CStringGetTextDatum(flash_layout_name(census.graph.meta.current.layout)));
	flash_subject_close(&subject);
	return flash_result_row(fcinfo, row.values, row.is_null, row.count);
}
