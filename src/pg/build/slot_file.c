#include "postgres.h"

#include "core/base/host.h"
#include "pg/build/slot_file.h"

FlashSlotBuffer
flash_slot_buffer(const FlashTempFile *file, size_t record_size, size_t size)
{
	uint32 room = size / record_size + 1;

	return (FlashSlotBuffer){.file = file,
							 .record_size = record_size,
							 .room = room,
							 .records = flash_alloc(record_size * room)};
}

const void *
flash_read_slot(FlashSlotBuffer *buffer, FlashNodeId slot, FlashNodeId limit)
{
	Assert(slot < limit);
	if (slot < buffer->first || slot >= buffer->end)
	{
		buffer->first = slot;
		buffer->end = slot + Min(limit - slot, buffer->room);
		flash_temp_read(buffer->file, (uint64) buffer->record_size * slot, buffer->records,
						buffer->record_size * (buffer->end - slot));
	}
	return buffer->records + buffer->record_size * (slot - buffer->first);
}

void *
flash_write_slot(FlashSlotBuffer *buffer, FlashNodeId slot)
{
	if (slot != buffer->end || slot - buffer->first == buffer->room)
	{
		flash_flush_slots(buffer);
		buffer->first = slot;
	}
	buffer->end = slot + 1;
	return buffer->records + buffer->record_size * (slot - buffer->first);
}

void
flash_flush_slots(FlashSlotBuffer *buffer)
{
	flash_temp_write(buffer->file, (uint64) buffer->record_size * buffer->first, buffer->records,
					 buffer->record_size * (buffer->end - buffer->first));
	buffer->first = buffer->end;
}
