#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "core/search/search.h"
#include "core/train/algebra.h"
#include "pg/build/create.h"
#include "pg/build/parallel.h"
#include "pg/build/pipeline.h"
#include "pg/build/table.h"
#include "pg/build/training.h"
#include "pg/catalog/column.h"
#include "pg/catalog/key.h"
#include "pg/insert/inserter.h"

typedef struct UntrainedBuild
{
	MemoryContext row_context;
	FlashSpool nulls;
	int dimensions; /* zero until they are known */
	double rows;
} UntrainedBuild;

static FlashBuildOutcome
take_part(FlashBuild *build, Relation heap, IndexInfo *index_info, ParallelTableScanDesc scan,
		  IndexBuildResult *result)
{
	FlashParticipant *participant = &build->participant;
	FlashSpool rows = flash_shared_spool(participant, flash_payload_size(&build->layout));
	FlashSpool unranked = flash_spool(sizeof(FlashUnrankedRow));
	FlashBuildOutcome outcome;
	FlashMeta meta;

	result->heap_tuples = flash_sum(
		participant,
		flash_sketch_table(build, heap, index_info,
						   scan ? table_beginscan_parallel(heap, scan) : NULL, &rows, &unranked));
	result->index_tuples = flash_sum(participant, (double) (rows.count + unranked.count));
	index_info->ii_BrokenHotChain = flash_sum(participant, index_info->ii_BrokenHotChain) > 0;
	outcome = flash_build_generation(build, &rows, FLASH_EXACT_ROWS,
									 build->spec->meta.last_generation + 1, &meta);
	if (outcome == FLASH_BUILT)
	{
		if (flash_is_leader(participant))
			flash_meta_install(build->index, &meta);
		flash_barrier(participant);
		flash_store_unranked(build->index, &unranked);
	}
	flash_spool_close(&unranked);
	return outcome;
}

static void
take_part_as_worker(FlashBuild *build, Relation heap, IndexInfo *index_info,
					ParallelTableScanDesc scan)
{
	(void) take_part(build, heap, index_info, scan, &(IndexBuildResult){0});
}

void
flash_build_worker_main(dsm_segment *segment, shm_toc *toc)
{
	flash_parallel_work(segment, toc, take_part_as_worker);
}

static FlashBuildOutcome
try_build(Relation heap, Relation index, IndexInfo *index_info, const FlashTableSample *sample,
		  const FlashSpec *spec, IndexBuildResult *result)
{
	int workers = flash_plan_workers(heap, index, sample->rows, flash_shared_size(spec, 1));
	size_t size = flash_shared_size(spec, workers + 1);
	FlashParallel parallel = {0};
	FlashBuildShared *shared;
	FlashBuild build;
	FlashBuildOutcome outcome;

	if (workers > 0)
		parallel = flash_parallel_begin(heap, index, index_info->ii_Concurrent, workers, size);
	shared = workers > 0 ? parallel.shared : palloc(size);
	flash_shared_init(shared, spec, &sample->centre, maintenance_work_mem);
	flash_build_attach(&build, index, shared, FLASH_ROLE_LEADER);
	flash_report_phase(&build.participant, FLASH_PHASE_SKETCH, (uint64) sample->rows);
	flash_start_participants(&build.participant,
							 workers > 0 ? flash_parallel_launch(&parallel, &build.participant) + 1
										 : 1);
	elog(DEBUG1, "flash_hnsw: building with %d parallel workers",
		 flash_participant_count(&build.participant) - 1);
	elog(DEBUG1, "flash_hnsw: using the %s kernels", build.kernels->name);
	outcome = take_part(&build, heap, index_info, parallel.scan, result);
	if (workers > 0)
		flash_parallel_end(&parallel);
	flash_report_phase(&build.participant, FLASH_PHASE_NONE, 0);
	return outcome;
}

/* Offset codes need finer sketches than the first scan made, so the table is then read again. */
static bool
build_trained(Relation heap, Relation index, IndexInfo *index_info, const FlashTableSample *sample,
			  IndexBuildResult *result)
{
	FlashSpec spec = flash_spec(index, sample->dimensions);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw attempt", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	FlashBuildOutcome outcome;

	while ((outcome = try_build(heap, index, index_info, sample, &spec, result)) ==
		   FLASH_TOO_CROWDED)
	{
		Assert(!spec.crowded);
		spec.crowded = true;
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return outcome == FLASH_BUILT;
}

/* Dead rows decide the dimensions only where no live row has any. */
static bool
is_stray(UntrainedBuild *build, Relation index, Datum value, bool alive)
{
	int dimensions;

	if (alive)
		return false;
	dimensions = flash_column(index).type->values(value).dimensions;
	if (build->dimensions == 0)
		build->dimensions = flash_settle_dimensions(index, dimensions);
	return dimensions != build->dimensions;
}

/* A column that is yet to be filled may hold millions of NULLs, so those go in by the page. */
static void
insert_row(Relation index, ItemPointer tid, Datum *values, bool *is_null, bool alive, void *state)
{
	UntrainedBuild *build = state;
	MemoryContext caller = MemoryContextSwitchTo(build->row_context);

	if (is_null[0] || is_stray(build, index, values[0], alive))
		flash_spool_write(&build->nulls, &(FlashUnrankedRow){*tid, FLASH_UNRANKED_NULL});
	else
		(void) flash_insert_row(index, values, is_null, tid, FLASH_LINK);
	build->rows++;
	MemoryContextSwitchTo(caller);
	MemoryContextReset(build->row_context);
}

static void
build_untrained(Relation heap, Relation index, IndexInfo *index_info, int dimensions,
				IndexBuildResult *result)
{
	UntrainedBuild build = {
		.row_context =
			AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw row", ALLOCSET_DEFAULT_SIZES),
		.nulls = flash_spool(sizeof(FlashUnrankedRow)),
		.dimensions = flash_settle_dimensions(index, dimensions),
	};

	result->heap_tuples =
		table_index_build_scan(heap, index, index_info, false, true, insert_row, &build, NULL);
	result->index_tuples = build.rows;
	flash_store_unranked(index, &build.nulls);
	flash_spool_close(&build.nulls);
}

static FlashTableSample
sample_table(Relation heap, Relation index, IndexInfo *index_info)
{
	FlashParticipant reporter = {.role = FLASH_ROLE_LEADER};
	const char *failure;
	FlashTableSample sample;
	FlashSpec spec;

	flash_report_phase(&reporter, FLASH_PHASE_SAMPLE, 0);
	sample = flash_sample_table(heap, index, index_info);
	spec = flash_spec(index, sample.dimensions);
	if (sample.dimensions > 0)
		flash_check_spec(index, &spec);

	/* Even an empty index will need these, and it is better to hear of their lack now. */
	if (!flash_holds_bits(&spec) &&
		(failure = sample.enough ? flash_algebra_load() : flash_algebra_find()) != NULL)
		flash_report_no_algebra(sample.enough ? ERROR : WARNING, index, failure);
	flash_report_phase(&reporter, FLASH_PHASE_NONE, 0);
	return sample;
}

IndexBuildResult *
flash_build(Relation heap, Relation index, IndexInfo *index_info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw build", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	FlashTableSample sample;

	flash_check_columns(index);
	flash_meta_create(index, MAIN_FORKNUM, flash_declared_dimensions(index));
	sample = sample_table(heap, index, index_info);
	if (!sample.enough || !build_trained(heap, index, index_info, &sample, result))
		build_untrained(heap, index, index_info, sample.dimensions, result);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return result;
}

void
flash_build_empty(Relation index)
{
	flash_meta_create(index, INIT_FORKNUM, flash_declared_dimensions(index));
}
