#include "postgres.h"

#include "core/base/host.h"
#include "pg/build/buckets.h"

/* Larger chunks save few system calls, and would be written from outside the CPU's cache. */
#define MAX_CHUNK_SIZE ((size_t) 64 * 1024)

static char *
chunk_of(const FlashBuckets *buckets, int bucket)
{
	return buckets->chunks + flash_chunk_size(buckets, buckets->chunk_records) * bucket;
}

FlashBuckets
flash_buckets_create(FlashParticipant *participant, int count, size_t record_size, size_t memory)
{
	FlashBuckets buckets = {
		.participant = participant,
		.count = count,
		.record_size = record_size,
		.chunk_records = Max(Min(memory / count, MAX_CHUNK_SIZE) / record_size, 1),
		.files = flash_temp_files_create(participant, flash_participant_count(participant), 0),
		.chains = palloc0(sizeof(FlashChain) * count),
		.rooms = palloc(sizeof(FlashChunkRoom) * count),
		.appender = flash_appender(),
	};

	buckets.chunks = flash_alloc(flash_chunk_size(&buckets, buckets.chunk_records) * count);
	for (int bucket = 0; bucket < count; bucket++)
	{
		char *chunk = chunk_of(&buckets, bucket);

		buckets.rooms[bucket] =
			(FlashChunkRoom){chunk, chunk + record_size * buckets.chunk_records};
	}
	return buckets;
}

static const FlashTempFile *
own_file(const FlashBuckets *buckets)
{
	return &buckets->files[flash_rank(buckets->participant)];
}

void
flash_buckets_flush(FlashBuckets *buckets, int bucket)
{
	char *chunk = chunk_of(buckets, bucket);
	size_t records = (buckets->rooms[bucket].next - chunk) / buckets->record_size;
	size_t size = flash_chunk_size(buckets, records);
	FlashChain *chain = &buckets->chains[bucket];

	memcpy(chunk + size - sizeof(uint64), &chain->last_chunk, sizeof(uint64));
	*chain = (FlashChain){chain->records + records, buckets->appender.size};
	flash_append(&buckets->appender, own_file(buckets), chunk, size);
	buckets->rooms[bucket].next = chunk;
}

void
flash_buckets_share(FlashBuckets *buckets)
{
	for (int bucket = 0; bucket < buckets->count; bucket++)
		if (buckets->rooms[bucket].next > chunk_of(buckets, bucket))
			flash_buckets_flush(buckets, bucket);
	flash_append_finish(&buckets->appender, own_file(buckets));
	flash_free(buckets->chunks);
	pfree(buckets->rooms);
	buckets->chunks = NULL;
	buckets->rooms = NULL;
	buckets->chains =
		flash_gather(buckets->participant, buckets->chains, sizeof(FlashChain) * buckets->count);
}

void
flash_buckets_drop(FlashBuckets *buckets)
{
	flash_temp_files_drop(buckets->participant, buckets->files,
						  flash_participant_count(buckets->participant));
	pfree(buckets->chains);
}

uint64
flash_bucket_size(const FlashBuckets *buckets, int bucket)
{
	uint64 records = 0;

	for (int rank = flash_participant_count(buckets->participant) - 1; rank >= 0; rank--)
		records += buckets->chains[rank * buckets->count + bucket].records;
	return records;
}

static int
compare_sizes(const void *a, const void *b, void *sizes)
{
	uint64 first = ((uint64 *) sizes)[*(const int *) a];
	uint64 second = ((uint64 *) sizes)[*(const int *) b];

	return (first < second) - (first > second);
}

int *
flash_largest_buckets_first(const FlashBuckets *buckets)
{
	uint64 *sizes = palloc(sizeof(uint64) * buckets->count);
	int *order = palloc(sizeof(int) * buckets->count);

	for (int bucket = 0; bucket < buckets->count; bucket++)
	{
		order[bucket] = bucket;
		sizes[bucket] = flash_bucket_size(buckets, bucket);
	}
	qsort_arg(order, buckets->count, sizeof(int), compare_sizes, sizes);
	pfree(sizes);
	return order;
}

void *
flash_bucket_buffer(const FlashBuckets *buckets, size_t *room)
{
	uint64 largest = 0;

	for (int bucket = 0; bucket < buckets->count; bucket++)
		largest = Max(largest, flash_bucket_size(buckets, bucket));
	*room = Max(Min(*room, largest), buckets->chunk_records);
	return flash_alloc(flash_chunk_size(buckets, *room));
}

/* Each chunk is read over the end of the one before. */
size_t
flash_bucket_read(FlashBucketReader *reader, void *buffer, size_t room)
{
	const FlashBuckets *buckets = reader->buckets;
	int participants = flash_participant_count(buckets->participant);
	FlashChain *rest = &reader->rest;
	size_t count = 0;

	for (;;)
	{
		char *chunk = (char *) buffer + buckets->record_size * count;
		size_t records;

		while (rest->records == 0 && reader->next_rank < participants)
			*rest = buckets->chains[reader->next_rank++ * buckets->count + reader->bucket];
		records = (rest->records - 1) % buckets->chunk_records + 1;
		if (rest->records == 0 || count + records > room)
			return count;
		flash_temp_read(&buckets->files[reader->next_rank - 1], rest->last_chunk, chunk,
						flash_chunk_size(buckets, records));
		memcpy(&rest->last_chunk, chunk + buckets->record_size * records, sizeof(uint64));
		rest->records -= records;
		count += records;
	}
}
