#include "postgres.h"

#include "access/detoast.h"
#include "access/heaptoast.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/toast_internals.h"
#include "storage/bufmgr.h"
#include "storage/fd.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#if PG_VERSION_NUM >= 170000
#include "storage/read_stream.h"
#endif

#include "pg/base/compatibility.h"
#include "pg/build/toast_reader.h"

/* Values in the range of a scan that is expected to go on. */
#define RANGE_VALUES 1024

/* Enough for several reads to be under way at once. */
#define READ_AHEAD_BLOCKS 128

/* The columns of every TOAST table. */
enum
{
	CHUNK_ID,
	CHUNK_SEQ,
	CHUNK_DATA,
};

void
flash_toast_begin(FlashToastReader *reader, Relation heap)
{
	Oid toast = heap->rd_rel->reltoastrelid;

	*reader = (FlashToastReader){.first_read_ahead = InvalidBlockNumber / 2};
	if (!OidIsValid(toast) || heap->rd_tableam != GetHeapamTableAmRoutine() || !ActiveSnapshotSet())
		return;
	reader->toast = table_open(toast, AccessShareLock);
	reader->index = index_open(toast_get_valid_index(toast, AccessShareLock), AccessShareLock);
#if PG_VERSION_NUM >= 180000
	reader->snapshot = *get_toast_snapshot();
#else
	init_toast_snapshot(&reader->snapshot);
#endif
	reader->scan = flash_index_beginscan(reader->toast, reader->index, &reader->snapshot, 2, 0);
	reader->slot = table_slot_create(reader->toast, NULL);
}

void
flash_toast_end(FlashToastReader *reader)
{
	if (reader->toast == NULL)
		return;
	ExecDropSingleTupleTableSlot(reader->slot);
	index_endscan(reader->scan);
	index_close(reader->index, AccessShareLock);
	table_close(reader->toast, AccessShareLock);
}

#if PG_VERSION_NUM >= 170000

static BlockNumber
next_block(ReadStream *stream, void *state, void *unused)
{
	BlockNumber *range = state;

	return range[0] < range[1] ? range[0]++ : InvalidBlockNumber;
}

/* Under direct I/O the kernel does not. */
static void
read_ahead(FlashToastReader *reader, BlockNumber block)
{
	BlockNumber range[2] = {block};
	ReadStream *stream;
	Buffer buffer;

	if (block - reader->first_read_ahead < READ_AHEAD_BLOCKS || !(io_direct_flags & IO_DIRECT_DATA))
		return;
	reader->first_read_ahead = block;
	range[1] = Min(block + READ_AHEAD_BLOCKS, RelationGetNumberOfBlocks(reader->toast));
	stream = read_stream_begin_relation(READ_STREAM_FULL, NULL, reader->toast, MAIN_FORKNUM,
										next_block, range, 0);
	while ((buffer = read_stream_next_buffer(stream, NULL)) != InvalidBuffer)
		ReleaseBuffer(buffer);
	read_stream_end(stream);
}

#else
#define read_ahead(reader, block) ((void) 0)
#endif

/* A value in between may be another column's, and of any length, so it is never passed over. */
static void
seek(FlashToastReader *reader, Oid value)
{
	bool goes_on = value == reader->last_value + 1;
	ScanKeyData keys[2];

	reader->last_value = value;
	if (goes_on && value <= reader->last_in_range)
		return;
	reader->last_in_range = value + (goes_on ? Min(RANGE_VALUES, OID_MAX - value) : 0);
	ScanKeyInit(&keys[0], 1, BTGreaterEqualStrategyNumber, F_OIDGE, ObjectIdGetDatum(value));
	ScanKeyInit(&keys[1], 1, BTLessEqualStrategyNumber, F_OIDLE,
				ObjectIdGetDatum(reader->last_in_range));
	index_rescan(reader->scan, keys, lengthof(keys), NULL, 0);
}

/* Returns false unless the next chunks of `value` are exactly those that it should have. */
static bool
read_chunks(FlashToastReader *reader, Oid value, char *bytes, size_t size)
{
	const Datum *columns = reader->slot->tts_values;

	for (size_t done = 0; done < size;)
	{
		size_t expected = Min(size - done, TOAST_MAX_CHUNK_SIZE);
		const struct varlena *chunk;

		if (!index_getnext_slot(reader->scan, ForwardScanDirection, reader->slot))
			return false;
		if (reader->last_in_range > value)
			read_ahead(reader, ItemPointerGetBlockNumber(&reader->slot->tts_tid));
		slot_getallattrs(reader->slot);
		chunk = (const struct varlena *) DatumGetPointer(columns[CHUNK_DATA]);
		if (DatumGetObjectId(columns[CHUNK_ID]) != value ||
			(size_t) DatumGetInt32(columns[CHUNK_SEQ]) != done / TOAST_MAX_CHUNK_SIZE ||
			reader->slot->tts_isnull[CHUNK_DATA] || VARATT_IS_EXTERNAL(chunk) ||
			VARATT_IS_COMPRESSED(chunk) || VARSIZE_ANY_EXHDR(chunk) != expected)
			return false;
		memcpy(bytes + done, VARDATA_ANY(chunk), expected);
		done += expected;
	}
	return true;
}

/* The server's macro for this mixes signs, which clang warns of. */
static inline bool
is_compressed(struct varatt_external pointer)
{
	return VARATT_EXTERNAL_GET_EXTSIZE(pointer) < (uint32) (pointer.va_rawsize - VARHDRSZ);
}

/* The scan allocates as it goes, so it is driven in the memory context that it began in. */
Datum
flash_toast_read(FlashToastReader *reader, Datum value)
{
	struct varatt_external pointer;
	struct varlena *result;
	MemoryContext caller;
	bool is_whole;

	if (reader->toast == NULL || !VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(value)))
		return value;
	VARATT_EXTERNAL_GET_POINTER(pointer, DatumGetPointer(value));
	if (pointer.va_toastrelid != RelationGetRelid(reader->toast) || is_compressed(pointer))
		return value;
	result = palloc(pointer.va_rawsize);
	SET_VARSIZE(result, pointer.va_rawsize);

	caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);
	seek(reader, pointer.va_valueid);
	is_whole =
		read_chunks(reader, pointer.va_valueid, VARDATA(result), pointer.va_rawsize - VARHDRSZ);
	MemoryContextSwitchTo(caller);
	if (!is_whole)
		reader->last_in_range = InvalidOid;
	return is_whole ? PointerGetDatum(result) : value;
}
