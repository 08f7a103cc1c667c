#include "postgres.h"

#include "pg/build/placing.h"
#include "pg/build/rows.h"

/* A counting sort by region, straight into the slots. */
static void
place_by_region(FlashBuild *build)
{
	pg_atomic_uint32 *ends = build->shared->region_ends;
	int code_bytes = build->model.own_code_bytes;
	uint8 *coded = palloc(code_bytes + 1);

	if (flash_is_leader(&build->participant))
		for (FlashNodeId region = 0, start = build->layers.starts[0]; region < FLASH_MAX_REGIONS;
			 region++)
			start += pg_atomic_exchange_u32(&ends[region], start);
	flash_barrier(&build->participant);

	flash_spool_seek(&build->codes, 0);
	for (FlashRowReader reader = flash_begin_reading(build); flash_read_group(&reader);)
		for (int i = 0; i < reader.count; i++)
		{
			const FlashPayload *payload =
				(FlashPayload *) (reader.payloads + i * build->rows.record_size);
			FlashNodeId id;

			flash_spool_read(&build->codes, coded, 1);
			id = pg_atomic_fetch_add_u32(&ends[coded[code_bytes]], 1);
			flash_node_init(&build->layout, flash_write(build->store, id), payload, coded);
			flash_commit(build->store);
		}
	flash_build_detach(build);
}

void
flash_build_place(FlashBuild *build)
{
	FlashSteps steps;

	place_by_region(build);
	flash_barrier(&build->participant);
	while (flash_claim_steps(&build->participant, build->layers.rows, FLASH_ORDER_ROWS, &steps))
	{
		flash_bulk_order(build->store, &build->computer, build->layers.starts[0] + steps.first,
						 (int) (steps.end - steps.first));
		flash_report_progress(&build->participant, steps.end - steps.first);
	}
}
