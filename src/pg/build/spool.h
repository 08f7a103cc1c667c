/* A temporary file of fixed-size records, written once and then read. */
#ifndef FLASH_PG_BUILD_SPOOL_H
#define FLASH_PG_BUILD_SPOOL_H

#include "pg/build/temp_file.h"

typedef struct FlashSpool
{
	size_t record_size;
	uint64 count;
	FlashTempFile file; /* made when the first record comes */
	FlashAppender appender;
	MemoryContext context;
	FlashParticipant *participant; /* NULL unless it is shared */
	FlashTempFile *all_files;      /* then everyone's, by rank */
	uint64 *all_counts;            /* known once it is finished */
} FlashSpool;

extern FlashSpool flash_spool(size_t record_size);

/* One that the others can read. Everyone calls this, and later closes it. */
extern FlashSpool flash_shared_spool(FlashParticipant *participant, size_t record_size);
extern void flash_spool_write(FlashSpool *spool, const void *record);

/* End the writing, in everyone's if it is shared. Returns the number of records in all. */
extern uint64 flash_spool_finish(FlashSpool *spool);

/* Everyone's records are numbered through the ranks. */
extern void flash_spool_read(const FlashSpool *spool, uint64 first, uint64 count, void *records);
extern void flash_spool_close(FlashSpool *spool);

#endif
