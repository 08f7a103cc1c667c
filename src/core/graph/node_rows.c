#include "core/graph/node_rows.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/*
 * A member gives up one lane in this many. With more, updates would cost recall; with fewer, the
 * versions of a row between two VACUUMs would sooner need a twin.
 */
#define MEMBER_LANES_ONE_IN 8

int
flash_further_room(const FlashLayout *layout, FlashNodeRole role)
{
	int lanes = 0;

	if (role == FLASH_NODE_MEMBER)
		lanes = FLASH_DIVIDE_UP(layout->capacity, MEMBER_LANES_ONE_IN);
	else if (role == FLASH_NODE_TWIN)
		lanes = layout->capacity;
	return FLASH_MIN(lanes * layout->lane_bytes / (int) sizeof(FlashRowId),
					 FLASH_MAX_NODE_ROWS - 1);
}

int
flash_further_lanes(const FlashLayout *layout, int further_rows)
{
	return FLASH_DIVIDE_UP(further_rows * (int) sizeof(FlashRowId), layout->lane_bytes);
}

/* Where a byte of a further row lies. A lane's bytes are those of its id, then of its code. */
static uint8_t *
row_byte(const FlashLayout *layout, const FlashNode *node, int row, size_t byte)
{
	size_t position = sizeof(FlashRowId) * row + byte;
	int lane = layout->capacity - 1 - (int) (position / layout->lane_bytes);
	int within = lane % FLASH_BATCH_LANES;

	byte = position % layout->lane_bytes;
	if (byte < sizeof(FlashNodeId))
		return (uint8_t *) &flash_node_ids(layout, node)[lane] + byte;
	return flash_node_block(layout, node) + (lane - within) * layout->code_bytes +
		   (byte - sizeof(FlashNodeId)) * FLASH_BATCH_LANES + within;
}

void
flash_get_further_rows(const FlashLayout *layout, const FlashNode *node, FlashRowId *rows)
{
	for (int row = 0; row < node->further_rows; row++)
		for (size_t byte = 0; byte < sizeof(FlashRowId); byte++)
			((uint8_t *) &rows[row])[byte] = *row_byte(layout, node, row, byte);
}

void
flash_set_further_rows(const FlashLayout *layout, FlashNode *node, const FlashRowId *rows,
					   int count)
{
	FLASH_ASSERT(count <= flash_further_room(layout, node->role));
	FLASH_ASSERT(node->count + flash_further_lanes(layout, count) <= layout->capacity);
	for (int row = 0; row < count; row++)
		for (size_t byte = 0; byte < sizeof(FlashRowId); byte++)
			*row_byte(layout, node, row, byte) = ((const uint8_t *) &rows[row])[byte];
	node->further_rows = (uint16_t) count;
}
