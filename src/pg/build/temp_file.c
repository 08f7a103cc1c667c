#include "postgres.h"

#include <fcntl.h>

#include "commands/tablespace.h"
#include "utils/wait_event.h"

#include "core/base/host.h"
#include "pg/build/temp_file.h"

/* Of one call, which has to fit an int and cannot be cancelled. */
#define MAX_TRANSFER ((size_t) 16 * 1024 * 1024)

static char *
name_of(const FlashTempFile *file)
{
	return psprintf("flash%d", file->number);
}

FlashTempFile
flash_temp_file_create(void)
{
	PrepareTempTablespaces();
	return (FlashTempFile){.file = OpenTemporaryFile(false), .is_own = true};
}

/* A lone participant's files need no name, and go with its resource owner. */
FlashTempFile *
flash_temp_files_create(FlashParticipant *participant, int count, uint64 size)
{
	FlashTempFile *files = palloc(sizeof(FlashTempFile) * count);
	FileSet *set = &participant->shared->files.fs;
	bool is_alone = flash_participant_count(participant) == 1;

	for (int i = 0; i < count; i++)
	{
		files[i] = (FlashTempFile){-1, participant->files_made++, i == flash_rank(participant)};
		if (files[i].is_own)
			files[i].file =
				is_alone ? flash_temp_file_create().file : FileSetCreate(set, name_of(&files[i]));
		if (files[i].is_own && size > 0)
			flash_temp_write(&files[i], size - 1, "", 1);
	}
	flash_barrier(participant);
	for (int i = 0; i < count; i++)
		if (!files[i].is_own && (files[i].file = FileSetOpen(set, name_of(&files[i]), O_RDWR)) <= 0)
			ereport(ERROR, errcode_for_file_access(),
					errmsg("could not open temporary file \"%s\": %m", name_of(&files[i])));
	return files;
}

void
flash_temp_files_close(FlashParticipant *participant, FlashTempFile *files, int count)
{
	for (int i = 0; i < count; i++)
		FileClose(files[i].file);
	for (int i = 0; i < count && flash_participant_count(participant) > 1; i++)
		if (files[i].is_own)
			FileSetDelete(&participant->shared->files.fs, name_of(&files[i]), true);
	pfree(files);
}

void
flash_temp_files_drop(FlashParticipant *participant, FlashTempFile *files, int count)
{
	flash_barrier(participant);
	flash_temp_files_close(participant, files, count);
}

void
flash_temp_write(const FlashTempFile *file, uint64 offset, const void *bytes, size_t size)
{
	for (size_t done = 0; done < size;)
	{
		ssize_t written =
			FileWrite(file->file, (char *) bytes + done, (int) Min(size - done, MAX_TRANSFER),
					  (off_t) (offset + done), WAIT_EVENT_BUFFILE_WRITE);

		if (written <= 0)
			ereport(ERROR, errcode_for_file_access(),
					errmsg("could not write to file \"%s\": %m", FilePathName(file->file)));
		done += written;
		flash_poll();
	}
}

void
flash_temp_read(const FlashTempFile *file, uint64 offset, void *bytes, size_t size)
{
	for (size_t done = 0; done < size;)
	{
		ssize_t got =
			FileRead(file->file, (char *) bytes + done, (int) Min(size - done, MAX_TRANSFER),
					 (off_t) (offset + done), WAIT_EVENT_BUFFILE_READ);

		if (got < 0)
			ereport(ERROR, errcode_for_file_access(),
					errmsg("could not read file \"%s\": %m", FilePathName(file->file)));
		if (got == 0)
			ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
					errmsg("unexpected end of file \"%s\"", FilePathName(file->file)));
		done += got;
		flash_poll();
	}
}

FlashAppender
flash_appender(void)
{
	return (FlashAppender){.buffer = palloc(FLASH_TEMP_WRITE_SIZE)};
}

void
flash_append(FlashAppender *appender, const FlashTempFile *file, const void *bytes, size_t size)
{
	for (size_t done = 0; done < size;)
	{
		size_t used = appender->size % FLASH_TEMP_WRITE_SIZE;
		size_t some = Min(size - done, FLASH_TEMP_WRITE_SIZE - used);

		memcpy(appender->buffer + used, (const char *) bytes + done, some);
		if (used + some == FLASH_TEMP_WRITE_SIZE)
			flash_temp_write(file, appender->size - used, appender->buffer, FLASH_TEMP_WRITE_SIZE);
		appender->size += some;
		done += some;
	}
}

void
flash_append_finish(FlashAppender *appender, const FlashTempFile *file)
{
	size_t used = appender->size % FLASH_TEMP_WRITE_SIZE;

	flash_temp_write(file, appender->size - used, appender->buffer, used);
	pfree(appender->buffer);
	appender->buffer = NULL;
}
