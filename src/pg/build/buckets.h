/*
 * A distribution sort's one pass: participants add records to buckets in any order, and afterwards
 * anyone reads a whole bucket. Each writes a file of its own, a chunk at a time. A chunk ends in
 * the offset of the bucket's previous one, so memory does not grow with the records.
 */
#ifndef FLASH_PG_BUILD_BUCKETS_H
#define FLASH_PG_BUILD_BUCKETS_H

#include "pg/build/temp_file.h"

/* Records often come to one bucket in runs, so its room is fetched well ahead. */
#define FLASH_BUCKET_PREFETCH_BYTES 256

/* What one participant has put in one bucket. */
typedef struct FlashChain
{
	uint64 records;
	uint64 last_chunk; /* the only one that may not be full */
} FlashChain;

/* What is still free in a bucket's chunk. */
typedef struct FlashChunkRoom
{
	char *next;
	char *end;
} FlashChunkRoom;

typedef struct FlashBuckets
{
	FlashParticipant *participant;
	int count;
	size_t record_size;
	uint32 chunk_records;
	FlashTempFile *files;
	FlashChain *chains; /* this participant's; once shared, everyone's by rank */

	/* Until shared. */
	char *chunks;
	FlashChunkRoom *rooms;
	FlashAppender appender;
} FlashBuckets;

typedef struct FlashBucketReader
{
	const FlashBuckets *buckets;
	int bucket;
	int next_rank;
	FlashChain rest; /* of the chain in hand */
} FlashBucketReader;

/* Everyone calls these three. Until they are shared, the buckets take about `memory` bytes. */
extern FlashBuckets flash_buckets_create(FlashParticipant *participant, int count,
										 size_t record_size, size_t memory);
extern void flash_buckets_share(FlashBuckets *buckets);
extern void flash_buckets_drop(FlashBuckets *buckets);

extern void flash_buckets_flush(FlashBuckets *buckets, int bucket);

static inline size_t
flash_chunk_size(const FlashBuckets *buckets, size_t records)
{
	return buckets->record_size * records + sizeof(uint64);
}

/* Room for a record, which the caller fills before it adds another. */
static inline void *
flash_buckets_add(FlashBuckets *buckets, int bucket)
{
	FlashChunkRoom *room = &buckets->rooms[bucket];
	char *record;

	if (unlikely(room->next == room->end))
		flash_buckets_flush(buckets, bucket);
	record = room->next;
	room->next += buckets->record_size;
	__builtin_prefetch(room->next + FLASH_BUCKET_PREFETCH_BYTES, 1);
	return record;
}

/* The rest is for shared buckets. */
extern uint64 flash_bucket_size(const FlashBuckets *buckets, int bucket);

/* The numbers of the buckets, in new memory. Claimed in this order, they share work most evenly. */
extern int *flash_largest_buckets_first(const FlashBuckets *buckets);

/* Allocate memory for reading up to *room records at a time. That is cut to what is of use. */
extern void *flash_bucket_buffer(const FlashBuckets *buckets, size_t *room);

/* Read on into such a buffer. Returns the number of records, which is zero at the end. */
extern size_t flash_bucket_read(FlashBucketReader *reader, void *buffer, size_t room);

#endif
