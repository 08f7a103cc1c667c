#include "postgres.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/build/tuning.h"
#include "pg/build/rows.h"

/* Of this many picked rows, the last is a query and the others are trained on. */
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

FlashRows
flash_pick_rows(FlashBuild *build, FlashSpool *spool)
{
	uint64 *counts = flash_gather(&build->participant, &spool->count, sizeof(uint64));
	FlashSketchArray picked = {build->layout.sketch, build->picked_rows + sizeof(FlashPayload),
							   spool->record_size, 0};
	FlashRows rows = {.spool = spool};
	uint64 first = 0; /* the number of our first row, among those of all participants */
	int sampled;

	for (int rank = 0; rank < flash_participant_count(&build->participant); rank++)
	{
		first += rank < flash_rank(&build->participant) ? counts[rank] : 0;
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

		if (row < first || row >= first + spool->count)
			continue;
		flash_poll();
		flash_spool_seek(spool, row - first);
		flash_spool_read(spool, build->picked_rows + spool->record_size * place, 1);
	}
	flash_barrier(&build->participant);
	return rows;
}
