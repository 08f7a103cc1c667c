/*
 * Temporary files that all participants of a build can read and write, at any offset. The server
 * removes them however the build ends.
 */
#ifndef FLASH_PG_BUILD_TEMP_FILE_H
#define FLASH_PG_BUILD_TEMP_FILE_H

#include "pg/build/participant.h"

typedef struct FlashTempFile
{
	File file;
	int number;
	bool is_own; /* made by this participant */
} FlashTempFile;

/*
 * Have the first `count` participants make a file each, and open them all. A file counts against
 * its maker's temp_file_limit, from `size` bytes on. Everyone calls these two.
 */
extern FlashTempFile *flash_temp_files_create(FlashParticipant *participant, int count,
											  uint64 size);
extern void flash_temp_files_drop(FlashParticipant *participant, FlashTempFile *files, int count);

extern void flash_temp_write(const FlashTempFile *file, uint64 offset, const void *bytes,
							 size_t size);
extern void flash_temp_read(const FlashTempFile *file, uint64 offset, void *bytes, size_t size);

#endif
