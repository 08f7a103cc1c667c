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

/* Linux caches a file in units as large as its aligned writes, and each unit costs about the same.
 */
#define FLASH_TEMP_WRITE_SIZE ((size_t) 256 * 1024)

/* Writes a file from its start, in such units. */
typedef struct FlashAppender
{
	uint64 size; /* of all that has been appended */
	char *buffer;
} FlashAppender;

/* One for this process alone, which FileClose() removes. */
extern FlashTempFile flash_temp_file_create(void);

/*
 * Have the first `count` participants make a file each, and open them all. A file counts against
 * its maker's temp_file_limit, from `size` bytes on. Everyone calls these two.
 */
extern FlashTempFile *flash_temp_files_create(FlashParticipant *participant, int count,
											  uint64 size);
extern void flash_temp_files_drop(FlashParticipant *participant, FlashTempFile *files, int count);

/* Drop them without waiting, where a barrier has shown that nobody else uses their maker's any
 * more. */
extern void flash_temp_files_close(FlashParticipant *participant, FlashTempFile *files, int count);

extern void flash_temp_write(const FlashTempFile *file, uint64 offset, const void *bytes,
							 size_t size);
extern void flash_temp_read(const FlashTempFile *file, uint64 offset, void *bytes, size_t size);

extern FlashAppender flash_appender(void);
extern void flash_append(FlashAppender *appender, const FlashTempFile *file, const void *bytes,
						 size_t size);

/* Write the rest, and free the buffer. */
extern void flash_append_finish(FlashAppender *appender, const FlashTempFile *file);

#endif
