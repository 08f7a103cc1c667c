#include "postgres.h"

#include "port/pg_bitutils.h"

#include "core/base/arithmetic.h"
#include "pg/scan/allow_list.h"

static pg_attribute_always_inline uint64
sift(const FlashTidSieve *sieve, int shift, const ItemPointerData *entries, int count)
{
	uint64 word = 0;

#pragma GCC unroll 8
	for (int i = count - 1; i >= 0; i--)
		word = 2 * word +
			   flash_sieve_passes(sieve, shift, entries[i].ip_blkid.bi_lo, entries[i].ip_posid);
	return word;
}

/*
 * A node with several rows may have any TID, and an empty entry that passes costs only a visit. The
 * sieve takes no branch, and leaves few entries for the set itself.
 */
static void
test_tids(FlashAllowList *list, const ItemPointerData *entries, int count, uint64 *passes)
{
	const FlashTidSieve *sieve = list->sieve;

	for (int first = 0; first < count; first += 64, entries += 64, passes++)
	{
		int some = Min(count - first, 64);
		uint64 word;

		flash_prefetch_bytes(entries + 2 * 64, 64 * sizeof(ItemPointerData));
		word = sieve->shift == FLASH_FIRST_TID_SHIFT
				   ? sift(sieve, FLASH_FIRST_TID_SHIFT, entries, some)
				   : sift(sieve, sieve->shift, entries, some);
		for (*passes = word; word != 0; word &= word - 1)
		{
			int i = pg_rightmost_one_pos64(word);

			if (!flash_entry_is_several(&entries[i]) &&
				!flash_tid_set_contains(list->tids, BlockIdGetBlockNumber(&entries[i].ip_blkid),
										entries[i].ip_posid))
				*passes ^= UINT64CONST(1) << i;
		}
	}
}

/* The product gathers the low bits of eight bytes in its top byte. */
static uint64
pack_word(const bool *passes)
{
	uint64 word = 0;

	for (int first = 0; first < 64; first += 8)
	{
		uint64 bytes;

		memcpy(&bytes, passes + first, sizeof(bytes));
#ifdef WORDS_BIGENDIAN
		word |= bytes * UINT64CONST(0x8040201008040201) >> 56 << first;
#else
		word |= bytes * UINT64CONST(0x0102040810204080) >> 56 << first;
#endif
	}
	return word;
}

static void
test_keys(const FlashKeyTest *test, const uint8 *entries, int count, uint64 *packed)
{
	bool passes[TYPEALIGN(64, FLASH_ALLOWED_RUN)] = {0};

	flash_test_keys(test, entries, count, passes);
	for (int i = 0; i < FLASH_DIVIDE_UP(count, 64); i++)
		packed[i] = pack_word(passes + 64 * i);
}

StaticAssertDecl(offsetof(FlashDirectoryPage, entries) % sizeof(uint64) == 0,
				 "keys must be aligned");

/* The entries are tested in place, so that the work overlaps the wait for memory. */
static pg_noinline uint64 *
read_leaf(FlashAllowList *list, const FlashFieldBits *bits, uint32 leaf)
{
	MemoryContext caller = MemoryContextSwitchTo(list->directory.context);
	uint64 *passes = palloc0(sizeof(uint64) * FLASH_DIVIDE_UP(bits->per_leaf, 64));
	int count = (int) Min(bits->per_leaf, list->directory.limit - leaf * bits->per_leaf);
	const uint8 *entries;
	Buffer buffer;

	if (bits->test == NULL && list->sieve == NULL)
	{
		list->sieve = flash_tid_sieve(list->tids);
		flash_sieve_add(list->sieve, 0, FLASH_SEVERAL_ROWS);
	}
	MemoryContextSwitchTo(caller);
	buffer = flash_directory_lock_leaf(&list->directory, bits->field, leaf);
	if (!BufferIsValid(buffer))
		return passes;
	entries = flash_directory_page(BufferGetPage(buffer))->entries;
	if (bits->test != NULL)
		test_keys(bits->test, entries, count, passes);
	else
		test_tids(list, (const ItemPointerData *) entries, count, passes);
	UnlockReleaseBuffer(buffer);
	return passes;
}

static inline const uint64 *
leaf_bits(FlashAllowList *list, const FlashFieldBits *bits, uint32 leaf)
{
	if (unlikely(bits->leaves[leaf] == NULL))
		bits->leaves[leaf] = read_leaf(list, bits, leaf);
	return bits->leaves[leaf];
}

static inline bool
passes_fields(FlashAllowList *list, int first_field, FlashNodeId id)
{
	for (int i = first_field; i < list->field_count; i++)
	{
		const FlashFieldBits *bits = &list->fields[i];
		uint32 place = id % bits->per_leaf;

		if (!(leaf_bits(list, bits, id / bits->per_leaf)[place / 64] >> place % 64 & 1))
			return false;
	}
	return true;
}

/* A node beyond the limit has only rows that are too new for this scan. */
static void
test_nodes(FlashNodeFilter *filter, const FlashNodeId *ids, int count, bool *allowed)
{
	FlashAllowList *list = (FlashAllowList *) filter;

	for (int i = 0; i < count; i++)
		allowed[i] = ids[i] < list->directory.limit && passes_fields(list, 0, ids[i]);
}

static void
add_field(FlashAllowList *list, int field, const FlashKeyTest *test)
{
	const FlashDirectory *directory = &list->directory;
	uint32 per_leaf = flash_entries_per_leaf(&directory->graph->meta, field);

	list->fields[list->field_count++] = (FlashFieldBits){
		field, test, per_leaf, palloc0(sizeof(uint64 *) * (directory->limit / per_leaf + 1))};
}

/* TIDs come last, as they take the longest to test. */
FlashAllowList *
flash_allow_list(FlashGraph *graph, const FlashKeyFilter *keys, const FlashTidSet *tids)
{
	FlashAllowList *list;

	if ((keys->count == 0 && tids == NULL) || !flash_has_directory(&graph->meta))
		return NULL;
	list = palloc(sizeof(FlashAllowList));
	*list = (FlashAllowList){.filter = {test_nodes}, .tids = tids};
	flash_directory_open(&list->directory, graph);
	for (int i = 0; i < keys->count; i++)
		add_field(list, keys->tests[i].field, &keys->tests[i]);
	if (tids != NULL)
		add_field(list, FLASH_FIELD_TID, NULL);
	return list;
}

int
flash_allow_list_next(FlashAllowList *list, FlashNodeId *position, FlashNodeId *ids)
{
	const FlashFieldBits *bits = &list->fields[0];
	FlashNodeId limit = list->directory.limit;
	uint32 leaf = *position / bits->per_leaf;
	int count = 0;

	while (count == 0 && *position < limit)
	{
		const uint64 *words = leaf_bits(list, bits, leaf++);

		for (uint32 first = 0; first < bits->per_leaf; first += 64)
			for (uint64 word = words[first / 64]; word != 0; word &= word - 1)
			{
				ids[count] = *position + first + pg_rightmost_one_pos64(word);
				count += passes_fields(list, 1, ids[count]);
			}
		*position += Min(bits->per_leaf, limit - *position);
	}
	return count;
}

size_t
flash_allow_list_count(FlashAllowList *list, size_t most)
{
	FlashNodeId ids[FLASH_ALLOWED_RUN];
	FlashNodeId position = 0;
	size_t count = 0;

	while (count <= most && position < list->directory.limit)
		count += flash_allow_list_next(list, &position, ids);
	return count;
}
