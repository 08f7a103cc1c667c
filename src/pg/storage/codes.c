#include "postgres.h"

#include "access/xlog.h"
#include "port/pg_bitutils.h"

#include "core/base/arithmetic.h"
#include "pg/storage/codes.h"
#include "pg/storage/directory.h"

/*
 * Codes that are cached, by the low bits of their ids. With fewer, a walk reads the same ones
 * again; with more, a short query spends longer on clearing and filling the cache than it saves.
 */
#define CACHED_CODES 1024

struct FlashCodeCache
{
	uint32 places;
	uint32 mask; /* of the bits that number them */
	FlashNodeId *ids;
	uint8 *codes; /* of those ids */
	uint8 *lanes; /* the codes of the block being gathered, one after another */
	uint8 *block;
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

/*
 * Read the leaf of the first of the `missing` lanes of a group, and copy the code of each that it
 * has. Returns the other lanes.
 */
static uint32
read_leaf(FlashGraph *graph, const FlashNodeId *ids, uint32 missing, uint8 *codes)
{
	size_t width = graph->store.layout.code_bytes;
	uint32 per_leaf = codes_per_leaf(graph);
	FlashDirectoryPlace leaf = {FLASH_FIELD_CODE, FLASH_DIRECTORY_LEAF,
								ids[__builtin_ctz(missing)] / per_leaf};
	Buffer buffer = pin_leaf(graph, find_leaf(graph, leaf), leaf);
	FlashNodeId first = leaf.number * per_leaf;
	uint32 here = 0;

	/* Branch-free, as the lanes of a leaf lie at random. */
	for (uint32 lanes = missing; lanes != 0;)
	{
		int lane = flash_take_lane(&lanes);

		here |= (uint32) (ids[lane] - first < per_leaf) << lane;
	}
	for (uint32 lanes = here; lanes != 0;)
	{
		int lane = flash_take_lane(&lanes);

		if (BufferIsValid(buffer))
			memcpy(codes + width * lane,
				   flash_directory_page(BufferGetPage(buffer))->entries +
					   width * (ids[lane] - first),
				   width);
		else
			memset(codes + width * lane, 0, width);
	}
	if (BufferIsValid(buffer))
		ReleaseBuffer(buffer);
	return missing & ~here;
}

/* Start fetching the codes of some lanes, from the disk or from memory, so that the waits overlap.
 */
static void
prefetch_codes(FlashGraph *graph, const FlashNodeId *ids, uint32 lanes)
{
	bool is_cold = flash_throttle.ring == NULL && flash_should_read_ahead(&graph->misses);
	size_t width = graph->store.layout.code_bytes;
	uint32 per_leaf = codes_per_leaf(graph);

	while (lanes != 0)
	{
		FlashNodeId id = ids[flash_take_lane(&lanes)];
		FlashDirectoryPlace leaf = {FLASH_FIELD_CODE, FLASH_DIRECTORY_LEAF, id / per_leaf};
		BlockNumber block = find_leaf(graph, leaf);
		Page page;

		if (is_cold && block != 0 && block < graph->blocks)
			flash_read_ahead(graph->index, block);
		if ((page = flash_expect_page(graph->index, block)) == NULL)
			continue;
		__builtin_prefetch(page);
		__builtin_prefetch(flash_page_trailer(page));
		flash_prefetch_bytes(flash_directory_page(page)->entries + width * (id % per_leaf),
							 (int) width + 63);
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
	FlashCodeCache *cache = graph->codes;
	size_t width = graph->store.layout.code_bytes;
	const uint8 *codes[FLASH_GROUP_LANES];
	uint32 missing = 0;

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

		codes[lane] = is_cached ? cache->codes + width * place : cache->lanes + width * lane;
		missing |= (uint32) !is_cached << lane;
	}
	prefetch_codes(graph, ids, missing);
	for (uint32 lanes = missing; lanes != 0;)
		lanes = read_leaf(graph, ids, lanes, cache->lanes);
	flash_block_fill(graph->computer.kernels, block, codes, count, (int) width);

	while (missing != 0)
	{
		int lane = flash_take_lane(&missing);
		size_t place = place_of(cache, ids[lane]);

		cache->ids[place] = ids[lane];
		memcpy(cache->codes + width * place, codes[lane], width);
	}
}

const uint8 *
flash_gather_codes(FlashStore *store, const FlashNodeId *ids, int count)
{
	FlashGraph *graph = (FlashGraph *) store;

	for (int first = 0; first < count; first += FLASH_GROUP_LANES)
		gather_group(graph, ids + first, Min(count - first, FLASH_GROUP_LANES),
					 graph->codes->block + (size_t) first * store->layout.code_bytes);
	return graph->codes->block;
}

FlashCodeCache *
flash_code_cache_create(const FlashLayout *layout, size_t wanted, size_t memory)
{
	size_t width = layout->code_bytes;
	FlashCodeCache *cache = palloc(sizeof(FlashCodeCache));
	size_t places = Min(Min(wanted, PG_INT32_MAX), memory / (width + sizeof(FlashNodeId)));

	places = Max(places, CACHED_CODES);
	cache->places = (uint32) places;
	cache->mask = pg_nextpower2_32(cache->places) - 1;
	cache->ids = flash_alloc(sizeof(FlashNodeId) * places);
	cache->codes = flash_alloc(width * places);
	cache->lanes = flash_alloc(width * FLASH_GROUP_LANES);
	cache->block = flash_alloc_zero(width * FLASH_ROUND_UP(layout->capacity, FLASH_GROUP_LANES));
	flash_code_cache_reset(cache);
	return cache;
}

void
flash_code_cache_reset(FlashCodeCache *cache)
{
	memset(cache->ids, (uint8) FLASH_NO_NODE, sizeof(FlashNodeId) * cache->places);
}
