#include "postgres.h"

#include "pg/build/spool.h"

FlashSpool
flash_spool(size_t record_size)
{
	return (FlashSpool){.record_size = record_size, .context = CurrentMemoryContext};
}

FlashSpool
flash_shared_spool(FlashParticipant *participant, size_t record_size)
{
	FlashTempFile *files =
		flash_temp_files_create(participant, flash_participant_count(participant), 0);

	return (FlashSpool){.record_size = record_size,
						.file = files[flash_rank(participant)],
						.appender = flash_appender(),
						.participant = participant,
						.all_files = files};
}

void
flash_spool_write(FlashSpool *spool, const void *record)
{
	if (!spool->file.is_own)
	{
		MemoryContext caller = MemoryContextSwitchTo(spool->context);

		spool->file = flash_temp_file_create();
		spool->appender = flash_appender();
		MemoryContextSwitchTo(caller);
	}
	Assert(spool->appender.buffer != NULL);
	flash_append(&spool->appender, &spool->file, record, spool->record_size);
	spool->count++;
}

uint64
flash_spool_finish(FlashSpool *spool)
{
	uint64 total = 0;

	if (spool->appender.buffer != NULL)
		flash_append_finish(&spool->appender, &spool->file);
	if (spool->participant == NULL)
		return spool->count;
	spool->all_counts = flash_gather(spool->participant, &spool->count, sizeof(uint64));
	for (int rank = 0; rank < flash_participant_count(spool->participant); rank++)
		total += spool->all_counts[rank];
	return total;
}

void
flash_spool_read(const FlashSpool *spool, uint64 first, uint64 count, void *records)
{
	const FlashTempFile *files = spool->participant ? spool->all_files : &spool->file;
	const uint64 *counts = spool->participant ? spool->all_counts : &spool->count;
	size_t size = spool->record_size;

	for (int rank = 0; count > 0; rank++)
	{
		uint64 skipped = Min(first, counts[rank]);
		uint64 some = Min(count, counts[rank] - skipped);

		flash_temp_read(&files[rank], size * skipped, records, size * some);
		records = (char *) records + size * some;
		first -= skipped;
		count -= some;
	}
}

void
flash_spool_close(FlashSpool *spool)
{
	if (spool->participant != NULL)
		flash_temp_files_drop(spool->participant, spool->all_files,
							  flash_participant_count(spool->participant));
	else if (spool->file.is_own)
		FileClose(spool->file.file);
	spool->file.is_own = false;
}
