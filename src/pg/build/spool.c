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

void
flash_spool_seek(FlashSpool *spool, uint64 record)
{
	if (spool->appender.buffer != NULL)
		flash_append_finish(&spool->appender, &spool->file);
	spool->position = record;
}

void
flash_spool_read(FlashSpool *spool, void *records, size_t count)
{
	flash_temp_read(&spool->file, spool->position * spool->record_size, records,
					count * spool->record_size);
	spool->position += count;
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
