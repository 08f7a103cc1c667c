#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "core/base/arithmetic.h"
#include "core/search/search.h"
#include "pg/build/table.h"
#include "pg/build/toast_reader.h"
#include "pg/catalog/column.h"
#include "pg/catalog/key.h"
#include "pg/storage/unranked.h"

/* Sampling cuts the table into this many stretches, and visits them in scattered order. */
#define MAX_STRETCHES 4096
#define SCATTERING_PRIME UINT64CONST(2654435761)

/* Neighbouring rows tend to be alike, so each visit gives the centre only this many. */
#define CENTRE_ROWS_PER_VISIT 8

/* Rows between reports, which touch shared memory. */
#define PROGRESS_ROWS 256

typedef struct Sampling
{
	Relation heap;
	Relation index;
	IndexInfo *index_info;
	FlashColumn column;
	MemoryContext context;
	MemoryContext row_context;
	FlashSpace space; /* no dimensions until they are known */
	FlashPoint point;
	FlashSketchArray sketches;
	int wanted; /* from the present visit */
	uint64 rows;
	uint64 blocks;
} Sampling;

typedef struct Sketching
{
	FlashBuild *build;
	FlashSpool *rows;
	FlashSpool *unranked;
	FlashColumn column;
	MemoryContext row_context;
	FlashPoint point;
	FlashPayload *payload;
	FlashToastReader toast;
} Sketching;

static MemoryContext
create_row_context(void)
{
	return AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw row", 0, (Size) 32 * 1024,
								 ALLOCSET_DEFAULT_MAXSIZE);
}

static void
learn_dimensions(Sampling *sampling, int dimensions)
{
	MemoryContext caller = MemoryContextSwitchTo(sampling->context);
	FlashSketchArray *sketches = &sampling->sketches;

	flash_space_init(&sampling->space, sampling->column.metric, dimensions);
	flash_point_init(&sampling->point, &sampling->space);
	sketches->format = (FlashSketchFormat){sampling->space.coordinates, FLASH_UNCENTRED_BITS};
	sketches->stride = flash_sketch_size(sketches->format);
	sketches->first = palloc(sketches->stride * FLASH_CENTRE_ROWS);
	MemoryContextSwitchTo(caller);
}

/* Rows that the centre does not need are only counted, and so are never detoasted. */
static void
sample_row(Relation index, ItemPointer tid, Datum *values, bool *is_null, bool alive, void *state)
{
	Sampling *sampling = state;
	FlashSketchArray *sketches = &sampling->sketches;
	MemoryContext caller;
	FlashValues vector;

	if (is_null[0])
		return;
	sampling->rows++;
	if (sampling->wanted == 0 || sketches->count == FLASH_CENTRE_ROWS)
		return;

	caller = MemoryContextSwitchTo(sampling->row_context);
	vector = sampling->column.type->values(values[0]);
	if (alive && sampling->space.dimensions == 0)
		learn_dimensions(sampling, vector.dimensions);
	if (alive)
		flash_check_row_dimensions(index, sampling->space.dimensions, vector.dimensions);
	if (vector.dimensions == sampling->space.dimensions &&
		flash_point_from_vector(&sampling->point, &sampling->space, vector.values))
	{
		flash_sketch_encode(sketches->format, &sampling->point,
							(FlashSketch *) flash_sketch_at(sketches, sketches->count++));
		sampling->wanted--;
	}
	MemoryContextSwitchTo(caller);
	MemoryContextReset(sampling->row_context);
}

/* Visit the first block of each stretch, or else the rest of each, until enough has been seen. */
static void
visit_stretches(Sampling *sampling, uint64 blocks, bool rest)
{
	uint64 stretches = Min(blocks, MAX_STRETCHES);

	for (uint64 visit = 0; visit < stretches; visit++)
	{
		uint64 stretch = visit * SCATTERING_PRIME % stretches;
		BlockNumber first = blocks * stretch / stretches + rest;
		BlockNumber count = rest ? blocks * (stretch + 1) / stretches - first : 1;

		if (sampling->rows >= FLASH_EXACT_ROWS && sampling->sketches.count == FLASH_CENTRE_ROWS)
			break;
		if (count == 0)
			continue;
		sampling->wanted = CENTRE_ROWS_PER_VISIT;
		sampling->blocks += count;
		table_index_build_range_scan(sampling->heap, sampling->index, sampling->index_info, false,
									 false, false, first, count, sample_row, sampling, NULL);
	}
}

FlashTableSample
flash_sample_table(Relation heap, Relation index, IndexInfo *index_info)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(heap);
	FlashTableSample sample = {0};
	Sampling sampling = {
		.heap = heap,
		.index = index,
		.index_info = index_info,
		.column = flash_column(index),
		.context = CurrentMemoryContext,
		.row_context = create_row_context(),
	};

	if (flash_declared_dimensions(index) > 0)
		learn_dimensions(&sampling, flash_declared_dimensions(index));
	visit_stretches(&sampling, blocks, false);
	if (sampling.rows < FLASH_EXACT_ROWS || sampling.sketches.count == 0)
		visit_stretches(&sampling, blocks, true);

	sample.dimensions = sampling.space.dimensions;
	sample.enough = sampling.rows >= FLASH_EXACT_ROWS && sampling.sketches.count > 0;
	if (sample.enough)
	{
		sample.rows = (double) sampling.rows * blocks / (double) sampling.blocks;
		sample.centre = sampling.point;
		flash_sketch_centre(&sampling.space, &sampling.sketches, &sample.centre);
	}
	if (sampling.sketches.first != NULL)
		pfree((void *) sampling.sketches.first);
	MemoryContextDelete(sampling.row_context);
	return sample;
}

/*
 * Recently dead rows are indexed too, since an old snapshot may still see them. One with other
 * dimensions than the live rows has no distance from any query that the index accepts, like a NULL.
 */
static void
sketch_row(Relation index, ItemPointer tid, Datum *values, bool *is_null, bool alive, void *state)
{
	Sketching *sketching = state;
	FlashBuild *build = sketching->build;
	int coordinates = build->space.coordinates;
	MemoryContext caller;
	FlashValues vector;

	if (is_null[0])
	{
		flash_spool_write(sketching->unranked, &(FlashUnrankedRow){*tid, FLASH_UNRANKED_NULL});
		return;
	}
	caller = MemoryContextSwitchTo(sketching->row_context);
	vector = sketching->column.type->values(flash_toast_read(&sketching->toast, values[0]));
	if (alive)
		flash_check_row_dimensions(index, build->space.dimensions, vector.dimensions);
	if (vector.dimensions != build->space.dimensions)
		flash_spool_write(sketching->unranked, &(FlashUnrankedRow){*tid, FLASH_UNRANKED_NULL});
	else if (flash_point_from_vector(&sketching->point, &build->space, vector.values))
	{
		flash_point_add(&sketching->point, &build->centre, -1, coordinates);
		flash_sketch_encode(build->layout.sketch, &sketching->point,
							flash_payload_sketch(sketching->payload));
		flash_form_keys(index, values, is_null,
						flash_payload_keys(&build->layout, sketching->payload));
		sketching->payload->row = flash_row_from_tid(tid);
		flash_spool_write(sketching->rows, sketching->payload);
		if (sketching->rows->count % PROGRESS_ROWS == 0)
			flash_report_progress(&build->participant, PROGRESS_ROWS);
	}
	else
		flash_spool_write(sketching->unranked, &(FlashUnrankedRow){*tid, FLASH_UNRANKED_ZERO});
	MemoryContextSwitchTo(caller);
	MemoryContextReset(sketching->row_context);
}

double
flash_sketch_table(FlashBuild *build, Relation heap, IndexInfo *index_info, TableScanDesc scan,
				   FlashSpool *rows, FlashSpool *unranked)
{
	Sketching sketching = {
		.build = build,
		.rows = rows,
		.unranked = unranked,
		.column = flash_column(build->index),
		.row_context = create_row_context(),
		.payload = palloc0(rows->record_size),
	};
	double heap_tuples;

	flash_point_init(&sketching.point, &build->space);
	flash_toast_begin(&sketching.toast, heap);

	/* A synchronised scan would make a serial build unrepeatable; a parallel one must allow it. */
	heap_tuples =
		table_index_build_scan(heap, build->index, index_info, scan != NULL,
							   flash_is_leader(&build->participant), sketch_row, &sketching, scan);
	flash_toast_end(&sketching.toast);
	MemoryContextDelete(sketching.row_context);
	return heap_tuples;
}

void
flash_store_unranked(Relation index, FlashSpool *unranked)
{
	FlashUnrankedRow rows[FLASH_UNRANKED_PER_PAGE];
	uint64 total = flash_spool_finish(unranked);

	for (uint64 done = 0; done < total; done += lengthof(rows))
	{
		int count = (int) Min(total - done, lengthof(rows));

		flash_spool_read(unranked, done, count, rows);
		flash_unranked_add(index, rows, count);
	}
}
