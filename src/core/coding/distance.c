#include "core/coding/distance.h"

#include <string.h>

#include "core/base/arithmetic.h"

int
flash_measure_code(const FlashDistanceComputer *computer, const uint8_t *table, const uint8_t *code)
{
	uint8_t batch[FLASH_BATCH_LANES * FLASH_MAX_CODE_BYTES];
	uint16_t distances[FLASH_GROUP_LANES];

	if (computer->measure_code != NULL)
		return computer->measure_code(table, code);
	memset(batch, 0, (size_t) FLASH_BATCH_LANES * computer->code_bytes);
	flash_block_put(computer->kernels, batch, 0, code, computer->code_bytes);
	flash_measure_block(computer, table, batch, 1, distances);
	return distances[0];
}

int
flash_scale_distance(const FlashDistanceComputer *computer, int distance, float factor)
{
	if (computer->scale_distance != NULL)
		return computer->scale_distance(distance, factor);
	return (int) FLASH_MIN(factor * (float) distance, FLASH_FAR);
}

bool
flash_codes_coincide(const FlashDistanceComputer *computer, const uint8_t *a, const uint8_t *b)
{
	if (computer->codes_coincide != NULL)
		return computer->codes_coincide(computer, a, b);
	return memcmp(a, b, computer->code_bytes) == 0;
}

bool
flash_lane_matches(const FlashDistanceComputer *computer, const uint8_t *holder,
				   const uint8_t *code, const uint8_t *lane)
{
	if (computer->lane_matches != NULL)
		return computer->lane_matches(computer, holder, code, lane);
	return memcmp(lane, code, computer->code_bytes) == 0;
}
