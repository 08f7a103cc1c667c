#include "core/build/bulk.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* A layer with fewer nodes than this would save no hop. */
#define MIN_LAYER_NODES 4

/* Waves up to this long have no sparser one worth the name, and go in scattered order. */
#define MAX_SCATTERED_STEPS 4096
#define SCATTERING_PRIME UINT64_C(2654435761)

/* Nodes that the search for the centre keeps. A node near it would do, so this is generous. */
#define CENTRE_EF 64

static uint64_t
layer_above(uint64_t nodes, int level)
{
	nodes = FLASH_DIVIDE_UP(nodes, FLASH_FANOUT);
	return level + 1 < FLASH_MAX_LEVELS && nodes >= MIN_LAYER_NODES ? nodes : 0;
}

uint64_t
flash_layer_slots(uint64_t rows)
{
	uint64_t slots = 0;

	for (int level = 0; rows > 0; rows = layer_above(rows, level++))
		slots += rows;
	return slots;
}

FlashLayers
flash_layers(FlashNodeId first, uint32_t rows)
{
	FlashLayers layers = {.rows = rows, .starts = {first}};

	for (uint64_t nodes = rows; nodes > 0; nodes = layer_above(nodes, layers.levels++))
		layers.starts[layers.levels + 1] = layers.starts[layers.levels] + (FlashNodeId) nodes;
	return layers;
}

/* Store the node one layer above the one in the linker's hand. */
static void
raise_node(FlashLinker *linker, FlashNodeId id)
{
	FlashStore *store = linker->store;
	FlashRowId row = flash_read(store, linker->id)->row;

	flash_release(store);
	flash_node_init_above(&store->layout, flash_write(store, id), linker->level + 1, linker->id,
						  row, linker->code);
	flash_commit(store);
}

void
flash_wave_step(const FlashLayers *layers, FlashLinker *linker, int wave, uint32_t step)
{
	uint32_t steps = flash_wave_steps(layers, wave);
	uint32_t stride = 1;
	uint32_t position;
	bool is_member;

	FLASH_ASSERT(wave < layers->levels && step < steps);
	if (steps <= MAX_SCATTERED_STEPS)
		step = (uint32_t) (step * SCATTERING_PRIME % steps);
	if (wave + 1 < layers->levels && step % FLASH_FANOUT == 0)
		return;

	for (int level = 0; level < wave; level++)
		stride *= FLASH_FANOUT;
	position = step * stride;

	/* The row before is likely to be of the same cluster, even if the descent misses that. */
	linker->hint = step > 0 ? layers->starts[0] + position - stride : FLASH_NO_NODE;
	is_member = flash_link(linker, layers->starts[0] + position);
	linker->hint = FLASH_NO_NODE;
	for (int level = 1; is_member && level <= wave; level++)
	{
		position /= FLASH_FANOUT;
		raise_node(linker, layers->starts[level] + position);
		flash_link(linker, layers->starts[level] + position);
	}
}

void
flash_bulk_flatten(const FlashLayers *layers, FlashStore *store, const FlashModel *model,
				   const FlashDistanceComputer *computer)
{
	const FlashStoreMethods *methods = store->methods;
	FlashPoint centre = {.direction = flash_alloc_zero(sizeof(float) * model->header->coordinates)};
	FlashLinker linker;

	flash_linker_init(&linker, store, computer, (FlashLinkRule){.ef_construction = CENTRE_EF});
	model->methods->query_table(model, computer->kernels, &centre, false, linker.table);
	flash_walk_begin(&linker.walk, linker.table, 0, FLASH_NO_NODE);
	flash_walk_from(&linker.walk, methods->entry(store, 0));
	flash_walk_candidates(&linker.walk, &linker.selector, false);
	methods->swap_entry(store, 0, methods->entry(store, 0), linker.selector.candidates[0].id);
	flash_linker_free(&linker);
	flash_free(centre.direction);

	for (int level = 1; level < layers->levels; level++)
		methods->swap_entry(store, level, methods->entry(store, level), FLASH_NO_NODE);
	for (FlashNodeId id = layers->starts[1]; id < layers->starts[layers->levels]; id++)
	{
		flash_poll();
		memset(flash_write(store, id), 0, store->layout.size);
		flash_commit(store);
	}
}
