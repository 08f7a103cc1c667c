#include "core/search/steering.h"

#include "core/base/host.h"

FlashSteering *
flash_steering_create(FlashNodeFilter *filter, int max_distance)
{
	FlashSteering *steering = flash_alloc(sizeof(FlashSteering));

	steering->filter = filter;
	steering->neighbours = steering->allowed_neighbours = 0;
	flash_frontier_init(&steering->frontier, max_distance);
	return steering;
}

void
flash_steering_free(FlashSteering *steering)
{
	flash_frontier_free(&steering->frontier);
	flash_free(steering);
}

void
flash_steering_offer(FlashSteering *steering, const FlashNodeId *ids, const uint16_t *distances,
					 int count, bool steered)
{
	bool allowed[FLASH_MAX_LANES];
	FlashNodeId kept_ids[FLASH_MAX_LANES];
	uint16_t kept_distances[FLASH_MAX_LANES];
	int kept = 0;

	steering->filter->test(steering->filter, ids, count, allowed);
	for (int i = 0; i < count; i++)
	{
		kept_ids[kept] = ids[i];
		kept_distances[kept] = distances[i];
		kept += allowed[i];
	}
	flash_frontier_reserve(&steering->frontier, kept);
	flash_frontier_push(&steering->frontier, kept_ids, kept_distances, kept);
	if (steered)
		return;
	steering->neighbours += count;
	steering->allowed_neighbours += kept;
}

FlashNodeId
flash_steering_peek(FlashSteering *steering, const FlashFrontier *walk, int *distance)
{
	FlashNodeId id;

	while ((id = flash_frontier_peek(&steering->frontier, distance)) != FLASH_NO_NODE &&
		   flash_frontier_was_taken(walk, id))
		flash_frontier_take(&steering->frontier, id);
	return id;
}
