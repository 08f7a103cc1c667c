#include "postgres.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/build/tuning.h"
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
held_out_row(const FlashRows *rows, int query)
{
	if (query >= rows->queries.count)
		return PG_UINT64_MAX;
	return picked_row(rows->total, (query + 1) * PICKS_PER_QUERY - 1);
}

FlashRows
flash_pick_rows(FlashBuild *build, FlashSpool *spool)
{
	uint64 *counts = flash_gather(&build->participant, &spool->count, sizeof(uint64));
	FlashSketchArray picked = {build->layout.sketch, build->picked_rows + sizeof(FlashPayload),
							   spool->record_size, 0};
	FlashRows rows = {.spool = spool};
	int sampled;

	for (int rank = 0; rank < flash_participant_count(&build->participant); rank++)
	{
		rows.first += rank < flash_rank(&build->participant) ? counts[rank] : 0;
		rows.total += counts[rank];
	}
	picked.count = pick_count(rows.total);
	sampled = picked.count - picked.count / PICKS_PER_QUERY;
	rows.sample = flash_sketch_slice(&picked, 0, sampled);
	rows.queries = flash_sketch_slice(&picked, sampled, picked.count);
	for (int pick = 0; pick < picked.count; pick++)
	{
		uint64 row = picked_row(rows.total, pick);
		int query = pick / PICKS_PER_QUERY;
		int place = (pick + 1) % PICKS_PER_QUERY == 0 ? sampled + query : pick - query;

		if (row < rows.first || row >= rows.first + spool->count)
			continue;
		flash_poll();
		flash_spool_seek(spool, row - rows.first);
		flash_spool_read(spool, build->picked_rows + spool->record_size * place, 1);
	}
	flash_barrier(&build->participant);
	return rows;
}

FlashRowReader
flash_begin_reading(const FlashRows *rows)
{
	FlashRowReader reader = {
		.rows = rows,
		.next_row = rows->first,
		.payloads = palloc(rows->spool->record_size * FLASH_GROUP_LANES),
		.sketches = rows->sample,
	};

	reader.sketches.first = reader.payloads + sizeof(FlashPayload);
	while (held_out_row(rows, reader.next_query) < rows->first)
		reader.next_query++;
	flash_spool_seek(rows->spool, 0);
	return reader;
}

bool
flash_read_group(FlashBuild *build, FlashRowReader *reader)
{
	const FlashRows *rows = reader->rows;
	uint64 end = rows->first + rows->spool->count;

	flash_poll();
	for (reader->sketches.count = 0; reader->sketches.count == 0 && reader->next_row < end;)
	{
		uint64 stop = Min(held_out_row(rows, reader->next_query), end);
		int count = (int) Min(stop - reader->next_row, FLASH_GROUP_LANES);

		reader->sketches.count = count;
		if (count == 0)
		{
			count = 1;
			reader->next_query++;
		}
		flash_spool_read(rows->spool, reader->payloads, count);
		reader->next_row += count;
		flash_report_progress(&build->participant, count);
	}
	return reader->sketches.count > 0;
}
