/* A temporary file of fixed-size records, written once and then read by the same process. */
#ifndef FLASH_PG_BUILD_SPOOL_H
#define FLASH_PG_BUILD_SPOOL_H

#include "pg/build/temp_file.h"

typedef struct FlashSpool
{
	size_t record_size;
	uint64 count;
	uint64 position;    /* the record to be read next */
	FlashTempFile file; /* made when the first record comes */
	FlashAppender appender;
	MemoryContext context;
} FlashSpool;

extern FlashSpool flash_spool(size_t record_size);
extern void flash_spool_write(FlashSpool *spool, const void *record);

/* This ends the writing. */
extern void flash_spool_seek(FlashSpool *spool, uint64 record);
extern void flash_spool_read(FlashSpool *spool, void *records, size_t count);
extern void flash_spool_close(FlashSpool *spool);

#endif
