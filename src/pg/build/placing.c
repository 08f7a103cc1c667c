#include "postgres.h"

#include "pg/build/placing.h"

/* A counting sort by region, straight into the slots. */
static void
place_by_region(FlashBuild *build, FlashEncodedRows *encoded, FlashWorkspace *workspace)
{
	FlashParticipant *participant = &build->participant;
	uint32(*counts)[FLASH_MAX_REGIONS] =
		flash_gather(participant, encoded->region_rows, sizeof(encoded->region_rows));
	FlashNodeId next[FLASH_MAX_REGIONS];
	FlashNodeId start = workspace->layers.starts[0];
	int code_bytes = build->model.own_code_bytes;
	uint8 *coded = palloc(code_bytes + 1);

	for (int region = 0; region < FLASH_MAX_REGIONS; region++)
		for (int rank = 0; rank < flash_participant_count(participant);
			 start += counts[rank++][region])
			if (rank == flash_rank(participant))
				next[region] = start;
	flash_spool_seek(&encoded->codes, 0);
	for (FlashRowReader reader = flash_begin_reading(encoded->rows);
		 flash_read_group(build, &reader);)
		for (int i = 0; i < reader.sketches.count; i++)
		{
			flash_spool_read(&encoded->codes, coded, 1);
			flash_node_init(&workspace->store->layout,
							flash_write(workspace->store, next[coded[code_bytes]]++),
							(FlashPayload *) (reader.payloads + i * reader.sketches.stride), coded);
			flash_commit(workspace->store);
		}
	flash_spool_close(&encoded->codes);
	flash_spool_close(encoded->rows->spool);
}

void
flash_build_place(FlashBuild *build, FlashEncodedRows *encoded, FlashWorkspace *workspace)
{
	const FlashLayers *layers = &workspace->layers;
	FlashSteps steps;

	place_by_region(build, encoded, workspace);
	flash_barrier(&build->participant);
	while (flash_claim_steps(&build->participant, layers->rows, FLASH_ORDER_ROWS, &steps))
	{
		flash_bulk_order(workspace->store, &build->computer, layers->starts[0] + steps.first,
						 (int) (steps.end - steps.first));
		flash_report_progress(&build->participant, steps.end - steps.first);
	}
}
