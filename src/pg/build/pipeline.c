#include "postgres.h"

#include "core/build/bulk.h"
#include "pg/build/insertion.h"
#include "pg/build/pipeline.h"
#include "pg/build/training.h"

/* All but the graph's entries and what is measured on it. */
static FlashMeta
describe(const FlashBuild *build, const FlashEncodedRows *encoded, uint32 number)
{
	FlashMeta meta = build->spec->meta;
	FlashGeneration *generation = &meta.current;

	meta.last_generation = number;
	*generation = flash_empty_generation(number);
	generation->capacity = build->layout.capacity;
	generation->code_bytes = build->layout.code_bytes;
	generation->graph = build->spec->options.graph;
	generation->coding = build->image->coding;
	generation->layout = flash_layout_kind_for(build->spec, &build->model);
	generation->rows = generation->trained_rows = encoded->rows->total;
	generation->recent_log_error = generation->trained_log_error = (float4) encoded->log_error;
	generation->ef_search = 1; /* until it is measured */
	return meta;
}

FlashBuildOutcome
flash_build_generation(FlashBuild *build, FlashSpool *spool, uint64 min_rows, uint32 number,
					   FlashMeta *meta)
{
	FlashBuildOutcome outcome = FLASH_TOO_FEW_ROWS;
	FlashEncodedRows encoded = {0};
	FlashWriter writer;
	FlashRows rows;

	flash_enter_phase(&build->participant, FLASH_PHASE_TRAIN, 0);
	rows = flash_pick_rows(build, spool);
	if (rows.total >= min_rows)
	{
		flash_build_train(build, &rows);
		outcome = flash_build_encode(build, &rows, &encoded) ? FLASH_BUILT : FLASH_TOO_CROWDED;
	}
	if (outcome == FLASH_BUILT)
	{
		*meta = describe(build, &encoded, number);
		flash_enter_phase(&build->participant, FLASH_PHASE_ORDER, 2 * rows.total);
		flash_writer_open(&writer, build, meta,
						  flash_layer_slots(rows.total - rows.queries.count) + rows.queries.count);
		flash_build_by_insertion(build, &encoded, &writer);
		*meta = writer.graph.meta;
	}
	flash_spool_close(&encoded.codes);
	flash_spool_close(spool);
	return outcome;
}
