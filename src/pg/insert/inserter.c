#include "postgres.h"

#include "common/hashfn.h"

#include "pg/catalog/column.h"
#include "pg/catalog/key.h"
#include "pg/insert/batch.h"
#include "pg/insert/inserter.h"
#include "pg/insert/promote.h"
#include "pg/storage/codes.h"
#include "pg/storage/directory_write.h"
#include "pg/storage/lock.h"
#include "pg/storage/unranked.h"

void
flash_inserter_init(FlashInserter *inserter, FlashGraph *graph, const FlashOptions *options)
{
	*inserter = (FlashInserter){.graph = graph};
	inserter->node = palloc(graph->store.layout.size);
	inserter->code = palloc(graph->store.layout.own_code_bytes);
	if (graph->model == NULL)
		return;
	flash_encoder_init(&inserter->encoder, graph->model, graph->computer.kernels);
	inserter->rule = flash_rule_for(options, &graph->meta.current, graph->model);
}

/*
 * A row's hash stands in for a random number, so that the same statements make the same index. Both
 * TIDs and vectors recur, so it depends on the two together.
 */
static uint64
hash_row(const FlashLayout *layout, const FlashPayload *payload)
{
	return hash_bytes_extended(
		(const uint8 *) flash_payload_sketch(payload), (int) flash_sketch_size(layout->sketch),
		hash_bytes_extended((const uint8 *) &payload->row, sizeof(FlashRowId), 0));
}

/* Training reads each node once, so while it runs a row gets a node of its own. */
static bool
share_node(FlashInserter *inserter, const FlashPayload *payload)
{
	FlashGraph *graph = inserter->graph;
	FlashNodeId id;

	if (graph->meta.version < 2 || graph->meta.upkeep.frozen_blocks > 0)
		return false;
	id = flash_find_equal_node(&inserter->linker, payload);
	return id != FLASH_NO_NODE && flash_directory_share(graph, &inserter->linker, id, payload);
}

static void
search(FlashInserter *inserter)
{
	FlashGraph *graph = inserter->graph;

	if (inserter->linker.store == NULL)
	{
		flash_cache_codes(graph, 0, 0);
		flash_linker_init(&inserter->linker, &graph->store, &graph->computer, inserter->rule);
	}
	flash_link_search(&inserter->linker, inserter->code);
}

/* Once its first record is written a sweep finds the row; the rest only make it quick to find. */
FlashAddition
flash_add_row(FlashInserter *inserter, const FlashPayload *payload, FlashEffort effort)
{
	FlashGraph *graph = inserter->graph;
	const FlashLayout *layout = &graph->store.layout;
	FlashSketchArray sketches = {layout->sketch, (const uint8 *) flash_payload_sketch(payload), 0,
								 1};
	FlashAddition addition = {.unlinked = FLASH_NO_NODE};
	uint64_t random = hash_row(layout, payload);
	FlashNodeId id;

	Assert(graph->predecessor != 0 ||
		   flash_holds_lock(graph->index, FLASH_LOCK_INSERTS, ShareLock));
	Assert(graph->meta.dimensions > 0);
	if (graph->model != NULL)
		addition.log_error = flash_encode(&inserter->encoder, &sketches, inserter->code);
	if (graph->model != NULL && effort >= FLASH_SHARE)
	{
		search(inserter);
		addition.log_spacing = flash_log_spacing(&inserter->linker);
		if ((addition.is_shared = share_node(inserter, payload)))
			return addition;
	}
	flash_node_init(layout, inserter->node, payload, inserter->code);
	if (graph->model != NULL && effort < FLASH_LINK)
		flash_claim_node(layout, inserter->node);
	id = flash_graph_add(graph, inserter->node);
	flash_directory_add(graph, id, inserter->node);
	if (graph->model == NULL)
		return addition;
	if (effort < FLASH_LINK)
		addition.unlinked = id;
	else if (flash_link_found(&inserter->linker, id) && flash_random(&random) % FLASH_FANOUT == 0)
		flash_promote(graph, &inserter->linker, id, random);
	return addition;
}

int
flash_settle_dimensions(Relation index, int dimensions)
{
	FlashMetaEdit change = flash_meta_edit(index);

	if (change.meta->dimensions == 0)
		change.meta->dimensions = dimensions;
	return flash_meta_finish(change).dimensions;
}

static void
open_for_dimensions(FlashGraph *graph, Relation index, int dimensions)
{
	flash_graph_open(graph, index);
	if (graph->meta.dimensions == 0)
	{
		(void) flash_settle_dimensions(index, dimensions);
		flash_graph_open(graph, index);
	}
	flash_check_row_dimensions(index, graph->meta.dimensions, dimensions);
	flash_thaw_unless_training(index, &graph->meta);
}

static FlashInsertion
insert_point(FlashGraph *graph, FlashPoint *point, const uint8 *keys, FlashRowId row,
			 FlashEffort effort)
{
	FlashOptions options = flash_index_options(graph->index);
	FlashSketchFormat format = graph->store.layout.sketch;
	FlashPayload *payload = palloc0(flash_payload_size(&graph->store.layout));
	FlashInserter inserter;
	FlashMetaEdit change;
	FlashInsertion insertion = {.generation = graph->meta.current};

	if (graph->model != NULL)
		flash_point_add(point, &graph->model->centre, -1, format.coordinates);
	flash_sketch_encode(format, point, flash_payload_sketch(payload));
	memcpy(flash_payload_keys(&graph->store.layout, payload), keys,
		   flash_key_bytes(&graph->store.layout));
	payload->row = row;
	flash_inserter_init(&inserter, graph, &options);
	insertion.addition = flash_add_row(&inserter, payload, effort);
	flash_graph_unpin(graph);

	insertion.is_counted =
		flash_is_counted(&graph->meta.current, hash_row(&graph->store.layout, payload));
	if (!insertion.is_counted)
		return insertion;
	change = flash_meta_edit(graph->index);
	Assert(change.meta->current.number == graph->meta.current.number);
	flash_count_row(change.meta, insertion.addition);
	insertion.generation = flash_meta_finish(change).current;
	return insertion;
}

/* It has dimensions but no node, so VACUUM must hear of it before it takes the index for empty. */
static void
insert_zero_vector(const FlashGraph *graph, ItemPointer tid)
{
	FlashMetaEdit change;

	flash_unranked_add(graph->index, &(FlashUnrankedRow){*tid, FLASH_UNRANKED_ZERO}, 1);
	if (graph->meta.current.rows > 0 || flash_declared_dimensions(graph->index) > 0)
		return;
	change = flash_meta_edit(graph->index);
	change.meta->current.added_rows++;
	flash_meta_finish(change);
}

FlashInsertion
flash_insert_row(Relation index, const Datum *values, const bool *is_null, ItemPointer tid,
				 FlashEffort effort)
{
	FlashColumn column = flash_column(index);
	FlashValues vector;
	FlashSpace space;
	FlashPoint point;
	FlashGraph graph;
	uint8 keys[FLASH_MAX_KEYS * FLASH_MAX_KEY_WIDTH];
	FlashInsertion insertion = {.addition.unlinked = FLASH_NO_NODE};

	if (is_null[0])
	{
		flash_unranked_add(index, &(FlashUnrankedRow){*tid, FLASH_UNRANKED_NULL}, 1);
		return insertion;
	}
	vector = column.type->values(values[0]);
	flash_form_keys(index, values, is_null, keys);
	flash_space_init(&space, column.metric, vector.dimensions);
	flash_point_init(&point, &space);

	flash_lock(index, FLASH_LOCK_INSERTS, ShareLock);
	open_for_dimensions(&graph, index, vector.dimensions);
	if (flash_point_from_vector(&point, &space, vector.values))
		insertion = insert_point(&graph, &point, keys, flash_row_from_tid(tid), effort);
	else
		insert_zero_vector(&graph, tid);
	UnlockPage(index, FLASH_LOCK_INSERTS, ShareLock);
	return insertion;
}
