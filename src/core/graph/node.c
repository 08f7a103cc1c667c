#include "core/graph/node.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

FlashLayout
flash_layout(FlashNodeFormat format)
{
	int capacity = format.capacity;
	int code_bytes = format.code_bytes;
	int copied_bytes = format.compact ? 0 : code_bytes;
	bool levels_are_code = format.sketch.bits == FLASH_EXACT_BITS;
	bool code_is_apart = !format.sketch_is_code && !levels_are_code;
	FlashLayout layout = {.capacity = capacity,
						  .code_bytes = code_bytes,
						  .sketch = format.sketch,
						  .compact = format.compact};

	layout.code_offset =
		(int) (sizeof(FlashNode) + sizeof(uint32_t) * FLASH_DIVIDE_UP(capacity, FLASH_GROUP_LANES));
	layout.ids_offset = layout.code_offset + (code_is_apart ? code_bytes : 0);
	layout.block_offset = layout.ids_offset + (int) sizeof(FlashNodeId) * capacity;
	layout.sketch_offset =
		layout.block_offset + FLASH_ROUND_UP(capacity, FLASH_BATCH_LANES) * copied_bytes;
	layout.keys_offset = layout.sketch_offset + (int) flash_sketch_size(format.sketch);
	layout.size = layout.keys_offset + format.key_bytes;
	if (!code_is_apart)
		layout.code_offset =
			layout.sketch_offset + (levels_are_code ? (int) sizeof(FlashSketch) : 0);
	layout.own_code_bytes =
		format.sketch_is_code ? (int) flash_sketch_size(format.sketch) : code_bytes;
	layout.lane_bytes = (int) sizeof(FlashNodeId) + copied_bytes;
	layout.walked_bytes = code_is_apart ? layout.sketch_offset : layout.keys_offset;
	FLASH_ASSERT(layout.size % sizeof(uint32_t) == 0);
	return layout;
}

void
flash_node_init_above(const FlashLayout *layout, FlashNode *node, int level, FlashNodeId below,
					  FlashRowId row, const uint8_t *code)
{
	FLASH_ASSERT(level >= 0 && level < FLASH_MAX_LEVELS);
	memset(node, 0, layout->size);
	node->state = FLASH_NODE_LIVE;
	node->level = (uint8_t) level;
	node->link = below;
	node->row = row;
	if (layout->code_bytes > 0)
		memcpy(flash_node_code(layout, node), code, layout->own_code_bytes);
}

void
flash_node_init(const FlashLayout *layout, FlashNode *node, const FlashPayload *payload,
				const uint8_t *code)
{
	flash_node_init_above(layout, node, 0, FLASH_NO_NODE, payload->row, code);
	memcpy(flash_node_sketch(layout, node), payload + 1, layout->size - layout->sketch_offset);
}

void
flash_node_copy(const FlashLayout *to_layout, FlashNode *to, const FlashLayout *from_layout,
				const FlashNode *from)
{
	FLASH_ASSERT(from->further_rows == 0 &&
				 (from->count == 0 || to_layout->size <= from_layout->size));
	if (from_layout->capacity > 0)
		memcpy(to, from, to_layout->sketch_offset);
	else
	{
		memset(to, 0, to_layout->sketch_offset);
		*to = *from;
		memcpy(flash_node_code(to_layout, to), flash_node_code(from_layout, from),
			   to_layout->own_code_bytes);
	}
	memcpy(flash_node_sketch(to_layout, to), flash_node_sketch(from_layout, from),
		   to_layout->size - to_layout->sketch_offset);
}

void
flash_node_payload(const FlashLayout *layout, const FlashNode *node, FlashPayload *payload)
{
	*payload = (FlashPayload){.row = node->row};
	memcpy(payload + 1, flash_node_sketch(layout, node), layout->size - layout->sketch_offset);
}
