#include "index.h"

#include <string.h>

#include "core/build/locality.h"
#include "core/graph/reach.h"
#include "core/graph/repair.h"
#include "host.h"
#include "tap.h"

const FlashNode *
flash_index_node(FlashIndex *index, FlashNodeId id)
{
	flash_require(id < index->slots, "ids lie below the limit");
	return flash_read(&index->guard.arena.store, id);
}

FlashIndex *
flash_index_create(const FlashTable *table, int capacity, int ef)
{
	const FlashCodingMethods *coding = table->model.methods; /* NULL if there is no model */
	FlashLayout layout =
		flash_layout((FlashNodeFormat){.capacity = capacity,
									   .code_bytes = table->model.code_bytes,
									   .sketch = table->sketches.format,
									   .sketch_is_code = coding && coding->sketch_is_code});
	FlashIndex *index = flash_alloc_zero(sizeof(FlashIndex));
	int rows = table->vectors.rows;

	index->table = table;
	index->visible = flash_alloc_zero(rows);
	index->slots = rows + rows / 8 + FLASH_MAX_LEVELS;
	index->memory = flash_alloc_zero(flash_arena_size(&layout, index->slots));
	flash_arena_create(index->memory, index->slots);
	flash_guard_init(&index->guard, index->memory, &layout);
	index->store = &index->guard.store;
	flash_linker_init(&index->linker, index->store, &table->computer,
					  flash_hnsw_rule(capacity, ef));
	return index;
}

static void
store_node(FlashIndex *index, FlashStore *store, FlashNodeId id, int row, int level,
		   FlashNodeId link)
{
	FlashNode *node = flash_write(store, id);

	flash_node_init_above(&store->layout, node, level, link, flash_row_id(row),
						  flash_table_code(index->table, row));
	memcpy(flash_node_sketch(&store->layout, node), flash_sketch_at(&index->table->sketches, row),
		   flash_sketch_size(store->layout.sketch));
	flash_commit(store);
	index->visible[row] = true;
}

void
flash_index_store(FlashIndex *index, int row)
{
	store_node(index, index->store, row, row, 0, FLASH_NO_NODE);
}

void
flash_index_place(FlashIndex *index, int rows)
{
	int *order = flash_alloc(sizeof(int) * rows);

	flash_order_codes(&index->table->computer, index->table->codes, rows, order);
	for (int slot = 0; slot < rows; slot++)
		store_node(index, index->store, slot, order[slot], 0, FLASH_NO_NODE);
	flash_free(order);
	index->layers = flash_layers(0, rows);
}

FlashIndex *
flash_index_build(const FlashTable *table, int capacity, int ef)
{
	FlashIndex *index = flash_index_create(table, capacity, ef);

	flash_index_place(index, table->vectors.rows);
	for (int wave = index->layers.levels - 1; wave >= 0; wave--)
		for (uint32_t step = 0; step < flash_wave_steps(&index->layers, wave); step++)
			flash_wave_step(&index->layers, &index->linker, wave, step);
	return index;
}

static FlashNodeId
take_slot(FlashIndex *index)
{
	for (;;)
	{
		FlashNodeId id = __atomic_fetch_add(&index->next_slot, 1, __ATOMIC_RELAXED);

		if (flash_index_node(index, id)->state == FLASH_NODE_FREE)
			return id;
	}
}

void
flash_index_insert(FlashIndex *index, FlashLinker *linker, int row)
{
	uint64_t dice = flash_mix(row + 1);
	FlashNodeId below = FLASH_NO_NODE;

	for (int level = 0; level < FLASH_MAX_LEVELS; level++, dice /= FLASH_FANOUT)
	{
		FlashNodeId id = take_slot(index);

		store_node(index, linker->store, id, row, level, below);
		if (!flash_link(linker, id) || dice % FLASH_FANOUT != 0)
			break;
		below = id;
	}
}

void
flash_index_bury(FlashIndex *index)
{
	for (FlashNodeId id = 0; id < index->slots; id++)
	{
		const FlashNode *node = flash_index_node(index, id);

		if (node->state == FLASH_NODE_LIVE && !index->visible[flash_row_number(node->row)])
		{
			flash_node_bury(flash_write(index->store, id));
			flash_commit(index->store);
		}
	}
}

static void
move_dead_entries(FlashIndex *index)
{
	FlashStore *store = index->store;

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		FlashNodeId entry = store->methods->entry(store, level);
		FlashNodeId heir = 0;

		if (entry == FLASH_NO_NODE || flash_index_node(index, entry)->state != FLASH_NODE_DEAD)
			continue;
		while (heir < index->slots && !flash_node_takes_edges(flash_index_node(index, heir), level))
			heir++;
		EXPECT(store->methods->swap_entry(store, level, entry,
										  heir < index->slots ? heir : FLASH_NO_NODE));
	}
}

typedef struct Remains
{
	FlashRemains methods;
	FlashIndex *index;
} Remains;

static const FlashNodeId *
dead_neighbours(FlashRemains *remains, FlashNodeId id, int *count)
{
	FlashIndex *index = ((Remains *) remains)->index;

	*count = flash_index_node(index, id)->count;
	return flash_node_ids(&index->store->layout, flash_index_node(index, id));
}

static const uint8_t *
member_code(FlashRemains *remains, FlashNodeId id, int level)
{
	FlashIndex *index = ((Remains *) remains)->index;
	const FlashNode *node = flash_index_node(index, id);

	return flash_node_routes(node, level) ? flash_node_code(&index->store->layout, node) : NULL;
}

static void
mend_node(FlashIndex *index, FlashNodeId id)
{
	Remains remains = {{dead_neighbours, member_code}, index};
	bool is_mended =
		flash_mend_edges(&index->linker, &remains.methods, id, flash_write(index->store, id));

	index->store->methods->release(index->store, is_mended);
	if (!is_mended)
		flash_relink(&index->linker, id, FLASH_FROM_SELF);
}

void
flash_index_repair(FlashIndex *index)
{
	FlashLinker *linker = &index->linker;
	uint64_t *gone = flash_alloc_zero(flash_bitmap_bytes(index->slots));

	for (FlashNodeId id = 0; id < index->slots; id++)
	{
		const FlashNode *node = flash_index_node(index, id);

		if (flash_node_takes_edges(node, 0) && node->link != FLASH_NO_NODE)
			flash_repair_twins(index->store, id);
		if (node->state == FLASH_NODE_DEAD)
			flash_bit_set(gone, id);
	}
	linker->gone = gone;
	linker->gone_limit = index->slots;
	for (FlashNodeId id = 0; id < index->slots; id++)
	{
		const FlashNode *node = flash_index_node(index, id);

		if (flash_node_takes_edges(node, node->level) && flash_count_lost_edges(linker, node) > 0)
			mend_node(index, id);
	}
	move_dead_entries(index);
	flash_attach_unreachable(linker);
	for (FlashNodeId id = 0; id < index->slots; id++)
		if (flash_bit_test(gone, id))
		{
			memset(flash_write(index->store, id), 0, index->store->layout.size);
			flash_commit(index->store);
		}
	linker->gone = NULL;
	linker->gone_limit = 0;
	index->next_slot = 0;
	flash_free(gone);
}

static bool
has_code(FlashIndex *index, const FlashNode *node, const uint8_t *code)
{
	const FlashLayout *layout = &index->store->layout;

	return memcmp(flash_node_code(layout, node), code, layout->own_code_bytes) == 0;
}

static void
audit_edges(FlashIndex *index, const FlashNode *node)
{
	const FlashLayout *layout = &index->store->layout;
	const FlashNodeId *ids = flash_node_ids(layout, node);
	uint8_t code[FLASH_MAX_CODE_BYTES];
	int repeats = 0;

	EXPECT_WITHIN(node->count, 0, node->role == FLASH_NODE_MEMBER ? layout->capacity : 0);
	for (int lane = 0; lane < node->count; lane++)
	{
		const FlashNode *target = flash_index_node(index, ids[lane]);

		flash_block_get(flash_node_block(layout, node), lane, code, layout->code_bytes);
		EXPECT(target != node && flash_node_takes_edges(target, node->level));
		EXPECT(flash_lane_matches(&index->table->computer, flash_node_code(layout, node),
								  flash_node_code(layout, target), code));
		for (int other = 0; other < lane; other++)
			repeats += ids[other] == ids[lane];
	}
	EXPECT_EQUAL(repeats, 0);
}

static void
audit_link(FlashIndex *index, const FlashNode *node)
{
	const FlashNode *target;

	if (node->link == FLASH_NO_NODE)
	{
		EXPECT(node->level == 0 && node->state == FLASH_NODE_LIVE);
		return;
	}
	target = flash_index_node(index, node->link);
	EXPECT(target->state == FLASH_NODE_LIVE);
	EXPECT(flash_codes_coincide(&index->table->computer,
								flash_node_code(&index->store->layout, target),
								flash_node_code(&index->store->layout, node)));
	if (node->level == 0)
		EXPECT(target->role == FLASH_NODE_TWIN);
	else
		EXPECT(flash_node_routes(target, node->level - 1) &&
			   flash_row_number(target->row) == flash_row_number(node->row));
}

static void
audit_row(FlashIndex *index, const FlashNode *node, bool *met)
{
	const FlashLayout *layout = &index->store->layout;
	int row = flash_row_number(node->row);

	EXPECT(!met[row]);
	met[row] = true;
	EXPECT(has_code(index, node, flash_table_code(index->table, row)));
	EXPECT(memcmp(flash_node_sketch(layout, node), flash_sketch_at(&index->table->sketches, row),
				  flash_sketch_size(layout->sketch)) == 0);
}

/* A plain breadth-first search, to hold reach.c against. */
static bool *
find_reachable(FlashIndex *index)
{
	size_t room = (size_t) index->slots * (index->store->layout.capacity + 1) + FLASH_MAX_LEVELS;
	FlashNodeId *queue = flash_alloc(sizeof(FlashNodeId) * room);
	bool *reached = flash_alloc_zero(index->slots);
	size_t end = 0;

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		FlashNodeId entry = queue[end++] = index->store->methods->entry(index->store, level);

		EXPECT(entry == FLASH_NO_NODE ||
			   flash_node_takes_edges(flash_index_node(index, entry), level));
	}
	for (size_t i = 0; i < end; i++)
	{
		const FlashNode *node;

		if (queue[i] == FLASH_NO_NODE || reached[queue[i]])
			continue;
		reached[queue[i]] = true;
		node = flash_index_node(index, queue[i]);
		for (int lane = 0; lane < node->count; lane++)
			queue[end++] = flash_node_ids(&index->store->layout, node)[lane];
		if (node->level == 0)
			queue[end++] = node->link;
	}
	flash_free(queue);
	return reached;
}

FlashCensus
flash_index_audit(FlashIndex *index)
{
	bool *met = flash_alloc_zero(index->table->vectors.rows);
	bool *reached = find_reachable(index);
	FlashCensus census = {0};
	FlashReach reach;

	flash_reach_init(&reach, index->store);
	for (FlashNodeId id = 0; id < index->slots; id++)
	{
		const FlashNode *node = flash_index_node(index, id);

		EXPECT(flash_bit_test(reach.reached, id) == reached[id]);
		if (node->state == FLASH_NODE_FREE)
			continue;
		EXPECT(node->state != FLASH_NODE_DEAD && node->role != FLASH_NODE_UNLINKED);
		audit_edges(index, node);
		audit_link(index, node);
		census.unreachable += !reached[id];
		if (node->level > 0)
			continue;
		if (flash_node_holds_row(node))
			audit_row(index, node, met);
		census.rows += flash_node_holds_row(node);
		census.members += node->role == FLASH_NODE_MEMBER;
		census.twins += node->role == FLASH_NODE_TWIN;
		census.tombstones += node->state == FLASH_NODE_TOMBSTONE;
		census.edges += node->count;
	}
	EXPECT(memcmp(met, index->visible, index->table->vectors.rows) == 0);
	flash_reach_free(&reach);
	flash_free(reached);
	flash_free(met);
	return census;
}
