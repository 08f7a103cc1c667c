/* Temporary files with a record of one size for each slot, which are read and written in runs. */
#ifndef FLASH_PG_BUILD_SLOT_FILE_H
#define FLASH_PG_BUILD_SLOT_FILE_H

#include "core/graph/node.h"
#include "pg/build/temp_file.h"

/* The records of some consecutive slots. It serves for reading or for writing, one at a time. */
typedef struct FlashSlotBuffer
{
	const FlashTempFile *file;
	size_t record_size;
	uint8 *records;
	uint32 room;
	FlashNodeId first;
	FlashNodeId end;
} FlashSlotBuffer;

/* It takes about `size` bytes. More than FLASH_TEMP_WRITE_SIZE gains nothing. */
extern FlashSlotBuffer flash_slot_buffer(const FlashTempFile *file, size_t record_size,
										 size_t size);

/* The record of a slot, until the next call. It reads ahead, but not as far as `limit`. */
extern const void *flash_read_slot(FlashSlotBuffer *buffer, FlashNodeId slot, FlashNodeId limit);

/* Room for a slot's record, to be filled before the next call. The last needs a flush. */
extern void *flash_write_slot(FlashSlotBuffer *buffer, FlashNodeId slot);
extern void flash_flush_slots(FlashSlotBuffer *buffer);

#endif
