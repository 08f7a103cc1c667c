/*
 * The new generation is built from the rows of the old and written to free pages, while inserts go
 * on in the old. They add rows only above a mark, so the blocks below it need be read only once.
 * The rows that have arrived are then loaded like any others, the last of them with inserts held
 * back, and one record of the metapage makes the switch. Until then the new pages are nobody's
 * concern, so an error or a crash leaves only space for VACUUM to reclaim.
 */
#include "postgres.h"

#include <math.h>

#include "storage/freespace.h"

#include "core/search/search.h"
#include "core/train/algebra.h"
#include "pg/base/attempt.h"
#include "pg/build/pipeline.h"
#include "pg/build/training.h"
#include "pg/insert/batch.h"
#include "pg/insert/inserter.h"
#include "pg/retrain/resketch.h"
#include "pg/retrain/retrain.h"
#include "pg/storage/lock.h"

/*
 * After an attempt, inserts make no other until the rows have grown by one in this many. Sooner,
 * one that keeps failing would cost and warn too often; later, a passing fault would be felt for
 * longer.
 */
#define RETRY_ONE_IN 4

/*
 * Rows copied in one turn, while inserts are held back. Writers hardly feel the first turn. But
 * each adds a row between turns, so they slowly grow to a length at which the copying must end.
 */
#define FIRST_TURN_ROWS 32
#define TURN_GROWTH 16 /* a turn is longer than the last by one row in so many */
#define LAST_TURN_ROWS ((uint64) 2 * MaxBackends)

/*
 * Tries for a moment without batches. After these, new batches have to wait for the switch. But a
 * writer with a deadline goes on trying, as it could not keep to that while it queued for the lock.
 */
#define POLITE_TRIES 4

typedef struct Retraining
{
	FlashGraph old;
	BlockNumber next_block; /* of the old generation; those before it have been read */
	FlashBuild build;
	FlashResketcher *resketcher; /* NULL if the old centre and sketches stay */
	FlashPayload *old_payload;
	FlashPayload *payload; /* the same row, as the new generation stores it */

	FlashGraph successor;
	FlashInserter inserter;
} Retraining;

/* A build gives each row a node, so the further rows of a node are spooled apart. */
static void
spool_node(Retraining *retraining, FlashNodeId id, FlashSpool *first, FlashSpool *further)
{
	FlashStore *store = &retraining->old.store;
	const FlashLayout *layout = &retraining->build.layout;
	const FlashNode *node = flash_peek(store, id);
	FlashRowId rows[FLASH_MAX_NODE_ROWS];
	int count;

	if (node == NULL)
		return;
	count = flash_node_rows(&store->layout, node, rows);
	flash_node_payload(&store->layout, node, retraining->old_payload);
	flash_release(store);
	for (int i = 0; i < count; i++)
	{
		retraining->old_payload->row = rows[i];
		if (retraining->resketcher != NULL)
			flash_resketch(retraining->resketcher, retraining->old_payload, layout,
						   retraining->payload);
		else
			memcpy(retraining->payload, retraining->old_payload, flash_payload_size(layout));
		flash_spool_write(i == 0 ? first : further, retraining->payload);
	}
}

/* Read on, to the block `end` or to about `most` rows. */
static FlashSpool
spool_rows(Retraining *retraining, BlockNumber end, uint64 most, FlashSpool *further)
{
	uint32 per_page = retraining->old.slots_per_page;
	FlashSpool rows = flash_spool(flash_payload_size(&retraining->build.layout));

	for (; retraining->next_block < end && rows.count < most; retraining->next_block++)
	{
		flash_poll();
		for (uint32 slot = 0; slot < per_page; slot++)
			spool_node(retraining, retraining->next_block * per_page + slot, &rows,
					   further != NULL ? further : &rows);
	}
	return rows;
}

static void
set_mark(Relation index, BlockNumber blocks)
{
	FlashMetaEdit change = flash_meta_edit(index);

	change.meta->upkeep.frozen_blocks = blocks;
	flash_meta_finish(change);
}

/* Returns the number of blocks that no insert will add a row to. */
static BlockNumber
freeze_blocks(Relation index)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(index);

	set_mark(index, blocks);
	(void) flash_meta_between_inserts(index);
	return blocks;
}

/* Add the rows to the new generation, and close their spool. Returns how many they were. */
static uint64
load_rows(Retraining *retraining, FlashSpool *spool, FlashEffort effort)
{
	FlashGraph *graph = &retraining->successor;
	size_t room = Min(flash_batch_room(graph, retraining->build.memory), spool->count);
	FlashNodeId *unlinked = flash_alloc(sizeof(FlashNodeId) * room);
	uint64 rows = flash_spool_finish(spool);
	size_t count = 0;

	for (uint64 i = 0; i < rows; i++)
	{
		FlashAddition addition;

		flash_poll();
		flash_spool_read(spool, i, 1, retraining->payload);
		addition = flash_add_row(&retraining->inserter, retraining->payload, effort);
		graph->meta.current.rows += !addition.is_shared;
		graph->meta.current.further_rows += addition.is_shared;
		if (addition.unlinked != FLASH_NO_NODE)
			unlinked[count++] = addition.unlinked;
		if (count < room && i + 1 < rows)
			continue;
		flash_link_batch(graph, retraining->inserter.rule, unlinked, count,
						 retraining->build.memory);
		count = 0;
	}
	flash_free(unlinked);
	flash_spool_close(spool);
	return rows;
}

static uint64
copy_rows(Retraining *retraining, BlockNumber end, uint64 most)
{
	FlashSpool rows = spool_rows(retraining, end, most, NULL);

	return load_rows(retraining, &rows, FLASH_STORE);
}

/* Copy beside the writers for as long as each round halves what is left, if need be at full speed.
 */
static void
catch_up(Retraining *retraining)
{
	uint64 before = PG_UINT64_MAX;
	uint64 rows;

	while ((rows = copy_rows(retraining, freeze_blocks(retraining->old.index), PG_UINT64_MAX)) >
			   FIRST_TURN_ROWS &&
		   (rows <= before / 2 || flash_throttle.cost_delay))
	{
		flash_throttle.cost_delay &= rows <= before / 2;
		before = rows;
	}
}

/*
 * Copy the rest in turns, with inserts held back, and switch. A turn is short, since a writer that
 * waited for deadlock_timeout would cancel autovacuum. Returns false if a batch is in the way.
 */
static bool
hand_over(Retraining *retraining)
{
	Relation index = retraining->old.index;
	bool is_at_end = false;
	bool has_switched = false;

	catch_up(retraining);
	flash_throttle.cost_delay = false;
	for (uint64 rows = FIRST_TURN_ROWS; !is_at_end;
		 rows = Min(rows + rows / TURN_GROWTH, LAST_TURN_ROWS))
	{
		BlockNumber end;

		flash_lock(index, FLASH_LOCK_INSERTS, ExclusiveLock);
		end = RelationGetNumberOfBlocks(index);
		(void) copy_rows(retraining, end, rows);
		is_at_end = retraining->next_block == end;
		has_switched = is_at_end && ConditionalLockPage(index, FLASH_LOCK_BATCHES, ExclusiveLock);
		if (has_switched)
		{
			flash_meta_install(index, &retraining->successor.meta);
			UnlockPage(index, FLASH_LOCK_BATCHES, ExclusiveLock);
		}
		else
			set_mark(index, retraining->next_block);
		UnlockPage(index, FLASH_LOCK_INSERTS, ExclusiveLock);
	}
	return has_switched;
}

static void
switch_generation(Retraining *retraining, const FlashMeta *meta, FlashSpool *further)
{
	FlashGraph *successor = &retraining->successor;
	bool cost_delay = flash_throttle.cost_delay;

	flash_graph_init(successor, retraining->old.index, meta, &retraining->build.model);
	successor->predecessor = retraining->old.meta.current.number;
	successor->meta.upkeep = (FlashUpkeep){0};
	flash_inserter_init(&retraining->inserter, successor, &retraining->build.spec->options);
	(void) load_rows(retraining, further, FLASH_LINK);
	for (int tries = 1; !hand_over(retraining); tries++)
		if (tries < POLITE_TRIES || (!cost_delay && isfinite(flash_spare_time())))
			flash_wait_out(successor->index, FLASH_LOCK_BATCHES);
		else
			flash_lock(successor->index, FLASH_LOCK_BATCHES, ExclusiveLock);
	if (flash_holds_lock(successor->index, FLASH_LOCK_BATCHES, ExclusiveLock))
		UnlockPage(successor->index, FLASH_LOCK_BATCHES, ExclusiveLock);
	flash_graph_unpin(successor);

	/* The training stands, so there is nothing left to give up. */
	flash_throttle.check = NULL;
	flash_throttle.cost_delay = cost_delay;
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

	if (old->model == NULL ||
		(flash_has_drifted(&old->meta.current) && !old->model->methods->of_bits) ||
		flash_layout_for(spec, NULL).sketch.bits != old->store.layout.sketch.bits)
		retraining->resketcher = flash_resketcher_create(old);
	flash_shared_init(
		shared, spec,
		retraining->resketcher ? &retraining->resketcher->centre : &old->model->centre, memory);
	flash_build_attach(&retraining->build, old->index, shared, FLASH_ROLE_UNSEEN);
	flash_start_participants(&retraining->build.participant, 1);
	retraining->old_payload = palloc(flash_payload_size(&old->store.layout));
	retraining->payload = palloc0(flash_payload_size(&retraining->build.layout));
}

static FlashBuildOutcome
retrain(Relation index, const FlashSpec *spec, uint32 number, int memory)
{
	Retraining retraining = {.next_block = FLASH_META_BLOCK + 1};
	FlashBuildOutcome outcome;
	FlashSpool further;
	FlashSpool rows;
	FlashMeta meta;

	flash_graph_open(&retraining.old, index);
	begin_build(&retraining, spec, memory);
	further = flash_spool(flash_payload_size(&retraining.build.layout));
	rows = spool_rows(&retraining, freeze_blocks(index), PG_UINT64_MAX, &further);
	outcome = flash_build_generation(&retraining.build, &rows, FLASH_EXACT_ROWS / 2, number, &meta);
	if (outcome == FLASH_BUILT)
	{
		switch_generation(&retraining, &meta, &further);
		flash_offer_old_pages(index, number);
		elog(DEBUG1, "flash_hnsw: index \"%s\" has trained generation %u",
			 RelationGetRelationName(index), number);
	}
	else
		flash_spool_close(&further);
	if (retraining.resketcher != NULL)
		flash_resketcher_destroy(retraining.resketcher);
	flash_graph_unpin(&retraining.old);
	return outcome;
}

/* Rows that were crowded are taken to stay so, unless they have drifted. */
bool
flash_retrain(Relation index, int memory)
{
	FlashSpec spec = flash_spec(index, 0);
	const FlashGeneration *current = &spec.meta.current;
	uint32 number = announce_attempt(index);
	const char *failure = flash_holds_bits(&spec) ? NULL : flash_algebra_load();
	FlashBuildOutcome outcome;

	Assert(flash_holds_lock(index, FLASH_LOCK_MAINTENANCE, ExclusiveLock));
	if (failure != NULL)
		flash_report_no_algebra(ERROR, index, failure);
	spec.crowded |= flash_codings[current->coding]->for_crowds && !flash_has_drifted(current) &&
					flash_may_prove_crowded(&spec);
	do
	{
		MemoryContext caller = flash_begin_scratch();

		outcome = retrain(index, &spec, number, memory);
		flash_end_scratch(caller);
		spec.crowded = true;
	} while (outcome == FLASH_TOO_CROWDED);
	return outcome == FLASH_BUILT;
}
