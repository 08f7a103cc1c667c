#include "postgres.h"

#include "pg/build/encoding.h"
#include "pg/build/insertion.h"
#include "pg/build/layout_choice.h"
#include "pg/build/measuring.h"
#include "pg/build/partitions.h"
#include "pg/build/pipeline.h"
#include "pg/build/training.h"
#include "pg/build/workspace.h"

/* Links and writes the nodes, and enters the phase of measuring. */
typedef void (*Builder)(FlashBuild *build, const FlashOrderedNodes *ordered, FlashWriter *writer);

/* As far as training tells. This refuses more rows than an index can hold. */
static FlashMeta
describe(FlashBuild *build, uint64 rows, uint32 number)
{
	FlashMeta meta = build->spec->meta;
	FlashGeneration *generation = &meta.current;

	meta.last_generation = number;
	*generation = flash_empty_generation(number);
	generation->capacity = build->layout.capacity;
	generation->code_bytes = build->layout.code_bytes;
	generation->graph = build->spec->options.graph;
	generation->coding = build->image->coding;
	generation->rows = generation->trained_rows = rows;
	if (flash_is_leader(&build->participant))
		generation->layout = flash_choose_layout(build->index, &meta, build->spec->options.layout,
												 flash_layer_slots(rows));
	flash_broadcast(&build->participant, &generation->layout, sizeof(generation->layout));
	return meta;
}

/*
 * Partitions are the faster unless the CPU multiplies slowly. NSG and tau-MG are defined by their
 * searches, and are only approximated without.
 */
static Builder
choose_builder(FlashBuild *build, FlashNodeId slots)
{
	const FlashOptions *options = &build->spec->options;
	bool is_asked = options->builder == FLASH_BUILDER_INSERTION;
	bool inserts =
		is_asked || (options->builder == FLASH_BUILDER_AUTO &&
					 (!build->kernels->multiplies_fast || options->graph != FLASH_GRAPH_HNSW));

	if (inserts && flash_is_leader(&build->participant))
		inserts = flash_workspace_fits(
			build, slots,
			is_asked && build->participant.role == FLASH_ROLE_LEADER ? NOTICE : DEBUG1);
	flash_broadcast(&build->participant, &inserts, sizeof(inserts));
	return inserts ? flash_build_by_insertion : flash_build_by_partitions;
}

static void
build_graph(FlashBuild *build, FlashEncodedRows *encoded, const FlashTuner *tuner, FlashMeta *meta)
{
	FlashOrderedNodes ordered = flash_build_order(build, encoded, meta->current.rows);
	FlashWriter writer;

	meta->current.recent_log_error = meta->current.trained_log_error = (float4) encoded->log_error;
	flash_writer_open(&writer, build, meta, flash_layer_slots(meta->current.rows));
	choose_builder(build, writer.slots)(build, &ordered, &writer);
	flash_ordered_nodes_close(&ordered, &build->participant);
	flash_build_measure(build, tuner, &writer.graph);
	*meta = writer.graph.meta;
}

FlashBuildOutcome
flash_build_generation(FlashBuild *build, FlashSpool *spool, uint64 min_rows, uint32 number,
					   FlashMeta *meta)
{
	FlashBuildOutcome outcome = FLASH_TOO_FEW_ROWS;
	FlashEncodedRows encoded;
	FlashRows rows;
	FlashTuner tuner;

	rows = flash_pick_rows(build, spool);
	flash_enter_phase(&build->participant, FLASH_PHASE_TRAIN, rows.total);
	if (rows.total >= min_rows)
	{
		flash_build_train(build, &rows, &tuner);
		*meta = describe(build, rows.total, number);
		outcome =
			flash_build_encode(build, &rows, &tuner, &encoded) ? FLASH_BUILT : FLASH_TOO_CROWDED;
	}
	flash_spool_close(spool);
	if (outcome == FLASH_BUILT)
		build_graph(build, &encoded, &tuner, meta);
	return outcome;
}
