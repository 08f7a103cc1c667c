#include "postgres.h"

#include "access/xlog.h"
#include "port/pg_bitutils.h"

#include "core/base/arithmetic.h"
#include "pg/storage/codes.h"
#include "pg/storage/directory.h"

/*
 * Codes that are cached at least. With fewer, linking a row reads the same ones again; with more,
 * clearing and filling the cache takes longer than it saves.
 */
#define CACHED_CODES 1024

/* By the low bits of the ids. */
struct FlashCodeCache
{
	uint32 places;
	uint32 mask; /* of the bits that number them */
	FlashNodeId *ids;
	uint8 *codes; /* of those ids */
};

/* Leaves never move within a generation, so a backend keeps their blocks, in rd_amcache. */
typedef struct LeafBlocks
{
	uint32 generation;
	uint64 model_hash;
	uint32 count;
	BlockNumber blocks[FLEXIBLE_ARRAY_MEMBER]; /* zero where it is not known yet */
} LeafBlocks;

static uint32
codes_per_leaf(const FlashGraph *graph)
{
	return FLASH_DIRECTORY_ROOM / graph->store.layout.code_bytes;
}

/* The list has a quarter to spare, so that a growing index seldom has to start it anew. */
static LeafBlocks *
renew_leaf_blocks(FlashGraph *graph, uint32 leaves)
{
	Relation index = graph->index;
	uint32 count = leaves + leaves / 4;
	LeafBlocks *known = MemoryContextAllocZero(index->rd_indexcxt, offsetof(LeafBlocks, blocks) +
																	   sizeof(BlockNumber) * count);

	known->generation = graph->meta.current.number;
	known->model_hash = graph->meta.current.model_hash;
	known->count = count;
	if (index->rd_amcache != NULL)
		pfree(index->rd_amcache);
	index->rd_amcache = known;
	return known;
}

/* Zero if there is no such leaf. */
static inline BlockNumber
find_leaf(FlashGraph *graph, FlashDirectoryPlace leaf)
{
	LeafBlocks *known = graph->index->rd_amcache;

	if (unlikely(known == NULL || leaf.number >= known->count ||
				 known->generation != graph->meta.current.number ||
				 known->model_hash != graph->meta.current.model_hash))
	{
		uint32 leaves;

		graph->blocks = RelationGetNumberOfBlocks(graph->index);
		leaves = graph->store.methods->limit(&graph->store) / codes_per_leaf(graph) + 1;
		if (leaf.number >= leaves)
			return 0;
		known = renew_leaf_blocks(graph, leaves);
	}
	if (unlikely(known->blocks[leaf.number] == 0))
		known->blocks[leaf.number] = flash_directory_find(graph, leaf);
	return known->blocks[leaf.number];
}

/*
 * A pin is enough to copy a code, and a lock would cost a fifth of a query. Writers of a leaf store
 * the same bytes over every entry but those of slots that they fill, to which no edge leads yet. A
 * page that does not look like the leaf is locked, to tell damage from a newer generation's use.
 * So is every leaf on a standby, where only the lock hides a buffer that replay is still filling.
 */
static inline Buffer
pin_leaf(FlashGraph *graph, BlockNumber block, FlashDirectoryPlace leaf)
{
	Buffer buffer;

	if (block == 0)
		return InvalidBuffer;
	if (likely(block < graph->blocks && flash_throttle.ring == NULL && !RecoveryInProgress()))
	{
		buffer = flash_read_recent(graph->index, block);
		if (likely(flash_page_is_at(BufferGetPage(buffer), graph->meta.current.number, leaf)))
			return buffer;
		ReleaseBuffer(buffer);
	}
	buffer = flash_directory_lock(graph, block, leaf, BUFFER_LOCK_SHARE);
	if (BufferIsValid(buffer))
		LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return buffer;
}

/* Where the codes of a group lie. */
typedef struct Places
{
	uint32 leaves[FLASH_GROUP_LANES];
	BlockNumber blocks[FLASH_GROUP_LANES];
	uint32 offsets[FLASH_GROUP_LANES]; /* among a leaf's entries, in bytes */
} Places;

static inline FlashDirectoryPlace
code_leaf(uint32 number)
{
	return (FlashDirectoryPlace){FLASH_FIELD_CODE, FLASH_DIRECTORY_LEAF, number};
}

/* Ask the disk or the memory for all the codes first, so that the waits overlap. */
static void
prefetch_codes(FlashGraph *graph, const Places *places, int count)
{
	bool is_cold = flash_throttle.ring == NULL && flash_should_read_ahead(&graph->misses);

	for (int i = 0; i < count; i++)
	{
		BlockNumber block = places->blocks[i];
		Page page;

		if (is_cold && block != 0 && block < graph->blocks)
			flash_read_ahead(graph->index, block);
		if ((page = flash_expect_page(graph->index, block)) == NULL)
			continue;
		__builtin_prefetch(page);
		__builtin_prefetch(flash_page_trailer(page));
		flash_prefetch_bytes(flash_directory_page(page)->entries + places->offsets[i],
							 graph->store.layout.code_bytes + 63);
	}
}

FLASH_VECTORISED static uint32
lanes_in_leaf(const Places *places, uint32 leaf)
{
	uint32 lanes = 0;

	for (int i = 0; i < FLASH_GROUP_LANES; i++)
		lanes |= (uint32) (places->leaves[i] == leaf) << i;
	return lanes;
}

/* Copy the codes of up to a group of nodes, end to end. Each leaf is read once. */
static void
read_codes(FlashGraph *graph, const FlashNodeId *ids, int count, uint8 *codes)
{
	uint32 width = graph->store.layout.code_bytes;
	uint32 per_leaf = codes_per_leaf(graph);
	Places places = {0};

	for (int i = 0; i < count; i++)
	{
		places.leaves[i] = ids[i] / per_leaf;
		places.offsets[i] = ids[i] % per_leaf * width;
		places.blocks[i] = find_leaf(graph, code_leaf(places.leaves[i]));
	}
	prefetch_codes(graph, &places, count);
	for (uint32 missing = flash_first_lanes(count); missing != 0;)
	{
		int first = pg_rightmost_one_pos32(missing);
		uint32 here = missing & lanes_in_leaf(&places, places.leaves[first]);
		Buffer buffer = pin_leaf(graph, places.blocks[first], code_leaf(places.leaves[first]));

		for (missing &= ~here; here != 0;)
		{
			size_t lane = flash_take_lane(&here);

			if (BufferIsValid(buffer))
				memcpy(codes + width * lane,
					   flash_directory_page(BufferGetPage(buffer))->entries + places.offsets[lane],
					   width);
			else
				memset(codes + width * lane, 0, width);
		}
		if (BufferIsValid(buffer))
			ReleaseBuffer(buffer);
	}
}

/* As in linear hashing, so that the places need not be a power of two. */
static inline size_t
place_of(const FlashCodeCache *cache, FlashNodeId id)
{
	uint32 place = id & cache->mask;

	return place < cache->places ? place : place & cache->mask >> 1;
}

static void
gather_group(FlashGraph *graph, const FlashNodeId *ids, int count, uint8 *block)
{
	size_t width = graph->store.layout.code_bytes;
	uint8 read[FLASH_GROUP_LANES * FLASH_MAX_CODE_BYTES];
	const uint8 *codes[FLASH_GROUP_LANES];

	for (int lane = 0; lane < count; lane++)
		codes[lane] = read + width * lane;
	read_codes(graph, ids, count, read);
	flash_block_fill(graph->computer.kernels, block, codes, count, (int) width);
}

static void
gather_through_cache(FlashGraph *graph, const FlashNodeId *ids, int count, uint8 *block)
{
	FlashCodeCache *cache = graph->code_cache;
	size_t width = graph->store.layout.code_bytes;
	uint8 read[FLASH_GROUP_LANES * FLASH_MAX_CODE_BYTES];
	const uint8 *codes[FLASH_GROUP_LANES];
	FlashNodeId missing[FLASH_GROUP_LANES] = {0};
	int misses = 0;

	for (int lane = 0; lane < count && cache->places > CACHED_CODES; lane++)
	{
		size_t place = place_of(cache, ids[lane]);

		__builtin_prefetch(cache->ids + place);
		__builtin_prefetch(cache->codes + width * place);
		__builtin_prefetch(cache->codes + width * place + width - 1);
	}
	for (int lane = 0; lane < count; lane++)
	{
		size_t place = place_of(cache, ids[lane]);
		bool is_cached = cache->ids[place] == ids[lane];

		codes[lane] = is_cached ? cache->codes + width * place : read + width * misses;
		missing[misses] = ids[lane];
		misses += !is_cached;
	}
	read_codes(graph, missing, misses, read);
	flash_block_fill(graph->computer.kernels, block, codes, count, (int) width);

	for (int i = 0; i < misses; i++)
	{
		size_t place = place_of(cache, missing[i]);

		cache->ids[place] = missing[i];
		memcpy(cache->codes + width * place, read + width * i, width);
	}
}

const uint8 *
flash_gather_codes(FlashStore *store, const FlashNodeId *ids, int count)
{
	FlashGraph *graph = (FlashGraph *) store;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
	{
		int lanes = Min(count - first, FLASH_GROUP_LANES);
		uint8 *block = graph->gathered + (size_t) first * store->layout.code_bytes;

		if (graph->code_cache != NULL)
			gather_through_cache(graph, ids + first, lanes, block);
		else
			gather_group(graph, ids + first, lanes, block);
	}
	return graph->gathered;
}

void
flash_cache_codes(FlashGraph *graph, size_t wanted, size_t memory)
{
	size_t width = graph->store.layout.code_bytes;
	size_t places = Min(Min(wanted, PG_INT32_MAX), memory / (width + sizeof(FlashNodeId)));
	FlashCodeCache *cache;

	if (!graph->store.layout.compact)
		return;
	places = Max(places, CACHED_CODES);
	cache = palloc(sizeof(FlashCodeCache));
	cache->places = (uint32) places;
	cache->mask = pg_nextpower2_32(cache->places) - 1;
	cache->ids = flash_alloc(sizeof(FlashNodeId) * places);
	cache->codes = flash_alloc(width * places);
	memset(cache->ids, (uint8) FLASH_NO_NODE, sizeof(FlashNodeId) * places);
	graph->code_cache = cache;
}
