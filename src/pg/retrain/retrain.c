/*
 * The new generation is built in memory and written to free pages, every one of them logged, while
 * inserts go on in the old. Rows that it lacks are then copied over, the last of them with inserts
 * held back, and one record of the metapage makes the switch. Until then the new pages are nobody's
 * concern, so an error or a crash leaves only space for VACUUM to reclaim.
 */
#include "postgres.h"

#include "storage/freespace.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "core/base/arithmetic.h"
#include "core/build/arena.h"
#include "core/build/bulk.h"
#include "core/build/tuning.h"
#include "core/train/algebra.h"
#include "pg/build/pipeline.h"
#include "pg/build/training.h"
#include "pg/insert/drift.h"
#include "pg/insert/inserter.h"
#include "pg/retrain/handover.h"
#include "pg/retrain/resketch.h"
#include "pg/retrain/retrain.h"
#include "pg/storage/lock.h"

/* Training and tuning need this many rows in the first build, however little memory there is. */
#define MIN_BUILT_ROWS (FLASH_SAMPLE_ROWS + FLASH_MAX_TUNING_QUERIES)

/*
 * After an attempt, inserts make no other until the rows have grown by one in this many. Sooner,
 * one that keeps failing would cost and warn too often; later, a passing fault would be felt for
 * longer.
 */
#define RETRY_ONE_IN 4

typedef struct Retraining
{
	Relation index;
	FlashGraph old;
	FlashBuild build;
	FlashResketcher *resketcher; /* NULL if the old centre and sketches stay */
	FlashPayload *payload;       /* the row in hand, as the new generation stores it */

	/* The old node in hand. A build takes only its first row, and the others are added later. */
	FlashPayload *old_payload;
	FlashRowId rows[FLASH_MAX_NODE_ROWS];
	int row_count;
	FlashSpool further_rows; /* of FlashPayload */

	/* Slots that need no second look. With VACUUM and sharing off, only a free slot can change. */
	uint64 *settled;
	size_t settled_bytes;

	/* For copying rows into the new generation once it is written. */
	FlashGraph successor;
	FlashInserter inserter;
	FlashNodeId sweep_next;
	FlashNodeId sweep_limit;
} Retraining;

/* Rows that were crowded are taken to stay so, unless they have drifted. */
FlashSpec
flash_successor_spec(Relation index)
{
	FlashSpec spec = flash_spec(index, 0);
	const FlashGeneration *current = &spec.meta.current;

	spec.crowded |= flash_codings[current->coding]->for_crowds && !flash_has_drifted(current) &&
					flash_may_prove_crowded(&spec);
	return spec;
}

uint64
flash_rows_in_memory(const FlashSpec *spec, int memory)
{
	FlashLayout layout = flash_layout_for(spec, NULL);
	const uint32 trial_rows = 1000000;
	double row_size =
		(double) flash_arena_size(&layout, flash_layer_slots(trial_rows)) / trial_rows;
	double room = 1024.0 * memory - (double) flash_shared_size(spec, 1) - FLASH_PARTICIPANT_MEMORY;

	return (uint64) Max(room / row_size, MIN_BUILT_ROWS);
}

/* A page in other use keeps that use while VACUUM is locked out. A free one may yet get rows. */
static void
settle_foreign_page(Retraining *retraining, FlashNodeId first)
{
	const FlashGraph *old = &retraining->old;
	Buffer buffer = flash_lock_page(old->index, first / old->slots_per_page, BUFFER_LOCK_SHARE,
									flash_throttle.ring);
	Page page = BufferGetPage(buffer);

	if (!flash_graph_owns(old, page) && !flash_page_is_free(page, old->meta.current.number))
		for (uint32 slot = 0; slot < old->slots_per_page; slot++)
			flash_bit_set(retraining->settled, first + slot);
	UnlockReleaseBuffer(buffer);
}

/* Take the node in a slot in hand, and settle the slot. Returns false if it holds no row. */
static bool
take_node(Retraining *retraining, FlashNodeId id)
{
	FlashStore *store = &retraining->old.store;
	const FlashNode *node;

	Assert(!flash_bit_test(retraining->settled, id));
	flash_poll();
	if ((node = flash_peek(store, id)) == NULL)
		return false;
	if (node->state != FLASH_NODE_FREE)
		flash_bit_set(retraining->settled, id);
	retraining->row_count = flash_node_rows(&store->layout, node, retraining->rows);
	flash_node_payload(&store->layout, node, retraining->old_payload);
	flash_release(store);
	return retraining->row_count > 0;
}

/* Take one of that node's rows in hand. */
static void
take_row(Retraining *retraining, int row)
{
	const FlashLayout *layout = &retraining->build.layout;

	retraining->old_payload->row = retraining->rows[row];
	if (retraining->resketcher != NULL)
		flash_resketch(retraining->resketcher, retraining->old_payload, layout,
					   retraining->payload);
	else
		memcpy(retraining->payload, retraining->old_payload, flash_payload_size(layout));
}

/* Take in the pages that have been added, and return the limit of their ids. */
static FlashNodeId
extend_view(Retraining *retraining)
{
	FlashGraph *old = &retraining->old;
	FlashNodeId limit;
	size_t bytes;

	old->blocks = RelationGetNumberOfBlocks(retraining->index);
	limit = old->store.methods->limit(&old->store);
	bytes = flash_bitmap_bytes(limit);
	Assert(bytes >= retraining->settled_bytes);
	retraining->settled = repalloc(retraining->settled, bytes);
	memset((char *) retraining->settled + retraining->settled_bytes, 0,
		   bytes - retraining->settled_bytes);
	retraining->settled_bytes = bytes;
	return limit;
}

static void
spool_rows(Retraining *retraining, FlashSpool *spool)
{
	FlashNodeId limit = extend_view(retraining);

	for (FlashNodeId id = 0; id < limit; id++)
		if (take_node(retraining, id))
			for (int i = 0; i < retraining->row_count; i++)
			{
				take_row(retraining, i);
				flash_spool_write(i == 0 ? spool : &retraining->further_rows, retraining->payload);
			}
}

static void
copy_row(Retraining *retraining)
{
	FlashGeneration *generation = &retraining->successor.meta.current;

	if (flash_add_row(&retraining->inserter, retraining->payload).is_shared)
		generation->further_rows++;
	else
		generation->rows++;
}

static void
copy_further_rows(Retraining *retraining)
{
	FlashSpool *spool = &retraining->further_rows;

	flash_spool_seek(spool, 0);
	for (uint64 i = 0; i < spool->count; i++)
	{
		flash_poll();
		flash_spool_read(spool, retraining->payload, 1);
		copy_row(retraining);
	}
}

static void
begin_sweep(void *state)
{
	Retraining *retraining = state;

	retraining->sweep_next = 0;
	retraining->sweep_limit = extend_view(retraining);
}

static bool
copy_missing_rows(void *state, TimestampTz until, uint64 *copied)
{
	Retraining *retraining = state;

	while (retraining->sweep_next < retraining->sweep_limit)
	{
		FlashNodeId id = retraining->sweep_next++;

		if (flash_bit_test(retraining->settled, id))
			continue;
		if (take_node(retraining, id))
		{
			for (int i = 0; i < retraining->row_count; i++)
			{
				take_row(retraining, i);
				copy_row(retraining);
			}
			(*copied)++;
		}
		else if (id % retraining->old.slots_per_page == 0)
			settle_foreign_page(retraining, id);
		if (GetCurrentTimestamp() >= until)
			break;
	}
	return retraining->sweep_next == retraining->sweep_limit;
}

static void
make_current(void *state)
{
	const Retraining *retraining = state;

	Assert(flash_holds_lock(retraining->index, FLASH_LOCK_INSERTS, ExclusiveLock));
	flash_meta_install(retraining->index, &retraining->successor.meta);
}

static void
switch_generation(Retraining *retraining, const FlashMeta *meta)
{
	static const FlashSweeper sweeper = {begin_sweep, copy_missing_rows, make_current};
	FlashGraph *successor = &retraining->successor;

	flash_graph_init(successor, retraining->index, meta, &retraining->build.model);
	successor->predecessor = retraining->old.meta.current.number;
	flash_inserter_init(&retraining->inserter, successor, &retraining->build.spec->options);
	copy_further_rows(retraining);
	flash_hand_over(retraining->index, &sweeper, retraining);
	flash_graph_unpin(successor);

	/* The training stands, so there is nothing left to give up. */
	flash_throttle.check = NULL;
}

void
flash_offer_old_pages(Relation index, uint32 generation)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(index);

	for (BlockNumber block = FLASH_META_BLOCK + 1; block < blocks; block++)
	{
		Buffer buffer = flash_lock_page(index, block, BUFFER_LOCK_SHARE, flash_throttle.ring);
		bool is_free = flash_page_is_free(BufferGetPage(buffer), generation);

		UnlockReleaseBuffer(buffer);
		if (is_free)
			flash_record_room(index, block, FLASH_ROOM_PAGE);
		flash_poll();
	}
	FreeSpaceMapVacuum(index);
}

/* Take a number, and put off the next attempt, so that one which keeps failing stays rare. */
static uint32
announce_attempt(Relation index)
{
	FlashMetaEdit change = flash_meta_edit(index);
	FlashGeneration *current = &change.meta->current;

	current->next_training = current->added_rows + current->rows / RETRY_ONE_IN;
	change.meta->last_generation++;
	return flash_meta_finish(change).last_generation;
}

/* The old sketches serve again unless their centre or their precision may be at fault. */
static void
begin_build(Retraining *retraining, const FlashSpec *spec, int memory)
{
	FlashGraph *old = &retraining->old;
	FlashBuildShared *shared = palloc(flash_shared_size(spec, 1));

	if (old->model == NULL || flash_has_drifted(&old->meta.current) ||
		flash_layout_for(spec, NULL).sketch.bits != old->store.layout.sketch.bits)
		retraining->resketcher = flash_resketcher_create(old);
	flash_shared_init(
		shared, spec,
		retraining->resketcher ? &retraining->resketcher->centre : &old->model->centre, memory);
	flash_build_attach(&retraining->build, retraining->index, shared, FLASH_ROLE_UNSEEN);
	flash_start_participants(&retraining->build.participant, 1);
	retraining->old_payload = palloc(flash_payload_size(&old->store.layout));
	retraining->payload = palloc0(flash_payload_size(&retraining->build.layout));
	retraining->further_rows = flash_spool(flash_payload_size(&retraining->build.layout));
	retraining->settled = palloc(1);
}

/* Returns true if the rows turn out too crowded for the spec, and nothing has been written. */
static bool
retrain(Retraining *retraining, const FlashSpec *spec, uint32 number, int memory)
{
	FlashBuild *build = &retraining->build;
	FlashBuildOutcome outcome;
	FlashSpool rows;
	FlashMeta meta;

	flash_graph_open(&retraining->old, retraining->index);
	begin_build(retraining, spec, memory);
	rows = flash_spool(flash_payload_size(&build->layout));
	spool_rows(retraining, &rows);
	outcome = flash_build_generation(build, &rows, FLASH_EXACT_ROWS / 2, number, &meta);
	if (outcome == FLASH_BUILT)
	{
		switch_generation(retraining, &meta);
		flash_offer_old_pages(retraining->index, number);
		elog(DEBUG1, "flash_hnsw: index \"%s\" has trained generation %u",
			 RelationGetRelationName(retraining->index), number);
	}
	if (retraining->resketcher != NULL)
		flash_resketcher_destroy(retraining->resketcher);
	flash_spool_close(&retraining->further_rows);
	flash_graph_unpin(&retraining->old);
	return outcome == FLASH_TOO_CROWDED;
}

void
flash_retrain(Relation index, int memory)
{
	FlashSpec spec = flash_successor_spec(index);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw attempt", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	const char *failure;
	uint32 number;

	Assert(flash_holds_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock));
	number = announce_attempt(index);
	if ((failure = flash_algebra_load()) != NULL)
		flash_report_no_algebra(ERROR, index, failure);
	flash_lock(index, FLASH_LOCK_SHARING, ExclusiveLock);
	while (retrain(&(Retraining){.index = index}, &spec, number, memory))
	{
		Assert(!spec.crowded);
		spec.crowded = true;
		MemoryContextReset(context);
	}
	UnlockPage(index, FLASH_LOCK_SHARING, ExclusiveLock);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}
