#include "postgres.h"

#include "core/base/arithmetic.h"
#include "core/build/tuning.h"
#include "pg/build/rows.h"

/* Of this many picked rows, the last is a query and the others are trained on. */
#define PICKS_PER_QUERY (FLASH_SAMPLE_ROWS / FLASH_MAX_TUNING_QUERIES + 1)

/* Whole groups, and enough of them for the kernel to read ahead. */
#define ROWS_PER_CLAIM ((uint64) 16 * FLASH_GROUP_LANES)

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

FlashRows
flash_pick_rows(FlashBuild *build, FlashSpool *spool)
{
	FlashSketchArray picked = {build->layout.sketch, build->picked_rows + sizeof(FlashPayload),
							   spool->record_size, 0};
	FlashRows rows = {.spool = spool, .total = flash_spool_finish(spool)};
	FlashSteps step;
	int sampled;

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
		flash_spool_read(spool, picked_row(rows.total, pick, picked.count), 1,
						 build->picked_rows + spool->record_size * place);
	}
	flash_barrier(&build->participant);
	return rows;
}

FlashRowPass
flash_row_pass(FlashBuild *build, const FlashRows *rows)
{
	size_t size = rows->spool->record_size;
	uint8 *payloads = palloc(size * FLASH_GROUP_LANES);

	return (FlashRowPass){.participant = &build->participant,
						  .rows = rows,
						  .group = {rows->sample.format, payloads + sizeof(FlashPayload), size, 0}};
}

bool
flash_next_group(FlashRowPass *pass)
{
	FlashSteps *steps = &pass->steps;

	steps->first += pass->group.count;
	if (steps->first == steps->end &&
		!flash_claim_steps(pass->participant, pass->rows->total, ROWS_PER_CLAIM, steps))
		return false;
	pass->group.count = (int) Min(steps->end - steps->first, FLASH_GROUP_LANES);
	flash_spool_read(pass->rows->spool, steps->first, pass->group.count,
					 (void *) flash_payload_at(&pass->group, 0));
	return true;
}
