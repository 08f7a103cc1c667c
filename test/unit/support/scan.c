#include "scan.h"

#include <math.h>

#include "host.h"
#include "tap.h"

FlashSearchOptions
flash_scan_options(FlashIndex *index, int ef_search)
{
	FlashSearchOptions options = {.ef_search = ef_search};

	for (FlashNodeId id = 0; id < index->slots; id++)
		options.rows += flash_node_holds_row(flash_index_node(index, id));
	return options;
}

static void
begin_search(FlashScan *scan, FlashSearchOptions options)
{
	const FlashTable *table = scan->index->table;
	bool ordered =
		scan->query != NULL && flash_point_from_vector(&scan->point, &table->space, scan->query);

	flash_search_begin(&scan->search, scan->index->store,
					   table->model.header ? &table->model : NULL, table->kernels, &table->space,
					   ordered ? &scan->point : NULL, options);
}

static bool
rerank(FlashStream *stream, FlashRowId id, double *distance)
{
	FlashScan *scan = (FlashScan *) stream;
	int row = flash_row_number(id);

	EXPECT(!flash_holding_node && !scan->reranked[row]);
	scan->reranked[row] = true;
	scan->reranks++;
	*distance = flash_table_distance(scan->index->table, scan->query, row);
	return scan->index->visible[row];
}

static bool
renew(FlashStream *stream)
{
	FlashScan *scan = (FlashScan *) stream;

	if (scan->index->guard.reads_left != 0)
		return false;
	scan->index = scan->successor;
	flash_search_end(&scan->search);
	begin_search(scan, scan->search.options);
	return true;
}

void
flash_scan_begin(FlashScan *scan, FlashIndex *index, const float *query, FlashSearchOptions options,
				 FlashLateRows late_rows)
{
	static const FlashStreamSource source = {.rerank = rerank, .renew = renew};
	const FlashTable *table = index->table;

	*scan = (FlashScan){.index = index, .query = query, .allocations = flash_live_allocations};
	scan->reranked = flash_alloc_zero(table->vectors.rows);
	flash_point_init(&scan->point, &table->space);
	begin_search(scan, options);
	flash_stream_begin(&scan->stream, &source, &scan->search, table->space.metric, late_rows,
					   query == NULL);
}

int
flash_scan_next(FlashScan *scan)
{
	FlashRowId id;
	int row;

	if (!flash_stream_next(&scan->stream, &id))
		return -1;
	row = flash_row_number(id);
	EXPECT(scan->query == NULL || (scan->reranked[row] && scan->index->visible[row]));
	return row;
}

void
flash_scan_end(FlashScan *scan)
{
	flash_stream_end(&scan->stream);
	flash_search_end(&scan->search);
	flash_free(scan->point.direction);
	flash_free(scan->reranked);
	EXPECT_EQUAL(flash_live_allocations, scan->allocations);
}

/* The distance of the last of the `limit` nearest visible rows. */
static double
true_limit(const FlashIndex *index, const float *query, int limit)
{
	int rows = index->table->vectors.rows;
	double *distances = flash_alloc(sizeof(double) * rows);
	double result;

	for (int row = 0; row < rows; row++)
		distances[row] =
			index->visible[row] ? flash_table_distance(index->table, query, row) : INFINITY;
	result = flash_nth_value(distances, rows, limit - 1);
	flash_free(distances);
	return result;
}

FlashQuality
flash_scan_quality(FlashIndex *index, FlashSearchOptions options, int limit)
{
	FlashQuality sums = {0};

	for (int q = 0; q < FLASH_QUERIES; q++)
	{
		const float *query = flash_query(&index->table->vectors, q);
		double farthest = true_limit(index, query, limit);
		FlashScan scan;

		flash_scan_begin(&scan, index, query, options, FLASH_LATE_LAST);
		for (int i = 0; i < limit; i++)
		{
			int row = flash_scan_next(&scan);

			sums.recall +=
				EXPECT(row >= 0) && flash_table_distance(index->table, query, row) <= farthest;
		}
		sums.reranks += scan.reranks;
		sums.sweeps += scan.search.finished;
		sums.visits += (double) scan.search.finds.count;
		flash_scan_end(&scan);
	}
	return (FlashQuality){sums.recall / limit / FLASH_QUERIES, sums.reranks / FLASH_QUERIES,
						  sums.sweeps / FLASH_QUERIES, sums.visits / FLASH_QUERIES};
}

double
flash_walk_recall(FlashIndex *index, int ef_search)
{
	FlashSearchOptions options = flash_scan_options(index, ef_search);
	FlashQuality quality;

	options.rows = FLASH_MAX(options.rows, FLASH_EXACT_ROWS);
	quality = flash_scan_quality(index, options, FLASH_BASE_ROWS);
	EXPECT_EQUAL(quality.sweeps, 0);
	return quality.recall;
}
