#include "postgres.h"

#include "core/base/arithmetic.h"
#include "pg/build/rows.h"

/* Of this many picked rows, the last is held out as a query and the others are trained on. */
#define PICKS_PER_QUERY (FLASH_SAMPLE_ROWS / FLASH_MAX_TUNING_QUERIES + 1)

static int
pick_count(uint64 rows)
{
	return (int) Min(rows, FLASH_SAMPLE_ROWS + FLASH_MAX_TUNING_QUERIES);
}

/* One row from each of as many equal stretches as there are picks, so that everyone agrees. */
static uint64
picked_row(uint64 rows, int pick)
{
	uint64 first = rows * pick / pick_count(rows);
	uint64 end = rows * (pick + 1) / pick_count(rows);

	return first + flash_mix(pick) % (end - first);
}

static uint64
held_out_row(const FlashBuild *build, int query)
{
	if (query >= build->queries.count)
		return PG_UINT64_MAX;
	return picked_row(build->shared->rows, (query + 1) * PICKS_PER_QUERY - 1);
}

FlashSketchArray
flash_sketches_in(const FlashBuild *build, const uint8 *payloads, int count)
{
	return (FlashSketchArray){build->layout.sketch, payloads + sizeof(FlashPayload),
							  build->rows.record_size, count};
}

void
flash_pick_rows(FlashBuild *build)
{
	uint64 rows = build->shared->rows;
	size_t size = build->rows.record_size;
	int queries = pick_count(rows) / PICKS_PER_QUERY;
	int sampled = pick_count(rows) - queries;

	build->sample = flash_sketches_in(build, build->payloads, sampled);
	build->queries = flash_sketches_in(build, build->payloads + size * sampled, queries);
	for (int pick = 0; pick < pick_count(rows); pick++)
	{
		uint64 row = picked_row(rows, pick);
		int query = pick / PICKS_PER_QUERY;
		int place = (pick + 1) % PICKS_PER_QUERY == 0 ? sampled + query : pick - query;

		if (row < build->first_row || row >= build->first_row + build->rows.count)
			continue;
		flash_poll();
		flash_spool_seek(&build->rows, row - build->first_row);
		flash_spool_read(&build->rows, build->payloads + size * place, 1);
	}
}

FlashRowReader
flash_begin_reading(FlashBuild *build)
{
	FlashRowReader reader = {
		.build = build,
		.next_row = build->first_row,
		.payloads = palloc(build->rows.record_size * FLASH_GROUP_LANES),
	};

	while (held_out_row(build, reader.next_query) < build->first_row)
		reader.next_query++;
	flash_spool_seek(&build->rows, 0);
	return reader;
}

bool
flash_read_group(FlashRowReader *reader)
{
	FlashBuild *build = reader->build;
	uint64 end = build->first_row + build->rows.count;

	flash_poll();
	for (reader->count = 0; reader->count == 0 && reader->next_row < end;)
	{
		uint64 stop = Min(held_out_row(build, reader->next_query), end);
		int count = (int) Min(stop - reader->next_row, FLASH_GROUP_LANES);

		reader->count = count;
		if (count == 0)
		{
			count = 1;
			reader->next_query++;
		}
		flash_spool_read(&build->rows, reader->payloads, count);
		reader->next_row += count;
		flash_report_progress(&build->participant, count);
	}
	return reader->count > 0;
}
