#include "postgres.h"

#include "core/base/arithmetic.h"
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
picked_row(uint64 rows, int pick, int picks)
{
	uint64 first = rows * pick / picks;
	uint64 end = rows * (pick + 1) / picks;

	return first + flash_mix(pick) % (end - first);
}

void
flash_read_rows(const FlashRows *rows, uint64 first, uint64 count, uint8 *payloads)
{
	const FlashTempFile *files =
		rows->spool->all_files ? rows->spool->all_files : &rows->spool->file;
	size_t size = rows->spool->record_size;

	for (int rank = 0; count > 0; rank++)
	{
		uint64 skipped = Min(first, rows->counts[rank]);
		uint64 some = Min(count, rows->counts[rank] - skipped);

		flash_temp_read(&files[rank], size * skipped, payloads, size * some);
		payloads += size * some;
		first -= skipped;
		count -= some;
	}
}

FlashRows
flash_pick_rows(FlashBuild *build, FlashSpool *spool)
{
	FlashSketchArray picked = {build->layout.sketch, build->picked_rows + sizeof(FlashPayload),
							   spool->record_size, 0};
	FlashRows rows = {.spool = spool};
	FlashSteps step;
	int sampled;

	flash_spool_seek(spool, 0);
	rows.counts = flash_gather(&build->participant, &spool->count, sizeof(uint64));
	for (int rank = 0; rank < flash_participant_count(&build->participant); rank++)
		rows.total += rows.counts[rank];
	picked.count = pick_count(rows.total);
	sampled = picked.count - picked.count / PICKS_PER_QUERY;
	rows.sample = flash_sketch_slice(&picked, 0, sampled);
	rows.queries = flash_sketch_slice(&picked, sampled, picked.count);
	while (flash_claim_steps(&build->participant, picked.count, 1, &step))
	{
		int pick = (int) step.first;
		int query = pick / PICKS_PER_QUERY;
		int place = (pick + 1) % PICKS_PER_QUERY == 0 ? sampled + query : pick - query;

		Assert(pick < picked.count && pick >= 0);
		flash_read_rows(&rows, picked_row(rows.total, pick, picked.count), 1,
						build->picked_rows + spool->record_size * place);
	}
	flash_barrier(&build->participant);
	return rows;
}
