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

	steering->filter->test(steering->filter, ids, count, allowed);
	flash_frontier_reserve(&steering->frontier, count);
	for (int i = 0; i < count; i++)
		if (allowed[i])
		{
			flash_frontier_push(&steering->frontier, &ids[i], &distances[i], 1);
			steering->allowed_neighbours += !steered;
		}
	if (!steered)
		steering->neighbours += count;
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
