/*
 * The layers of a bulk build, whose steps any number of workers can share out.
 *
 * The rows stand at consecutive ids, in locality order. Every 32nd also has a node on layer 1,
 * every 1,024th on layer 2, and so on, so the upper layers are an even sample and their ids follow
 * by arithmetic. Rows are linked in waves, tallest first: each wave finds a sparser copy of the
 * whole graph in place, which gives it the long edges that a random order of insertion would.
 */
#ifndef FLASH_CORE_BUILD_BULK_H
#define FLASH_CORE_BUILD_BULK_H

#include "core/graph/link.h"

typedef struct FlashLayers
{
	uint32_t rows;
	int levels;
	FlashNodeId
		starts[FLASH_MAX_LEVELS + 1]; /* of each layer; the next after the last is the end */
} FlashLayers;

/* The slots that the layers of `rows` rows take. */
extern uint64_t flash_layer_slots(uint64_t rows);
extern FlashLayers flash_layers(FlashNodeId first, uint32_t rows);

/* A wave has a step for each node of its layer. Waves go from layers->levels - 1 down to 0. */
static inline uint32_t
flash_wave_steps(const FlashLayers *layers, int wave)
{
	return layers->starts[wave + 1] - layers->starts[wave];
}

/* Link one row, on every layer that it stands on. The upper slots must be free. */
extern void flash_wave_step(const FlashLayers *layers, FlashLinker *linker, int wave,
							uint32_t step);

/*
 * Make the member nearest the centre the entry of layer 0, and drop the other layers. NSG and
 * tau-MG call it the navigating node.
 */
extern void flash_bulk_flatten(const FlashLayers *layers, FlashStore *store,
							   const FlashModel *model, const FlashDistanceComputer *computer);

#endif
