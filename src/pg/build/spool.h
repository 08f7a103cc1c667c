/* A temporary file of fixed-size records, written once and then read. */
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
	FlashParticipant *participant; /* NULL unless it is shared */
	FlashTempFile *all_files;      /* then everyone's, by rank */
} FlashSpool;

extern FlashSpool flash_spool(size_t record_size);

/* One that the others can read. Everyone calls this, and later closes it. */
extern FlashSpool flash_shared_spool(FlashParticipant *participant, size_t record_size);
extern void flash_spool_write(FlashSpool *spool, const void *record);

/* This ends the writing. */
extern void flash_spool_seek(FlashSpool *spool, uint64 record);
extern void flash_spool_read(FlashSpool *spool, void *records, size_t count);
extern void flash_spool_close(FlashSpool *spool);

#endif
