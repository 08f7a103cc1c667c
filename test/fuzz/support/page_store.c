#include "postgres.h"

#include <assert.h>

#include "core/base/host.h"
#include "page_store.h"

/* Far more than any operation on so few pages needs: one that takes more is an endless loop. */
#define MAX_STEPS 5000000
#define MAX_ALLOCATIONS 256

jmp_buf flash_fuzz_error;

static void *allocations[MAX_ALLOCATIONS];
static int steps;

static void **
find_allocation(const void *memory)
{
	for (int i = 0; i < MAX_ALLOCATIONS; i++)
		if (allocations[i] == memory)
			return &allocations[i];
	abort();
}

void *
flash_realloc(void *memory, size_t size)
{
	void **entry = find_allocation(memory);

	*entry = realloc(memory, size);
	return *entry;
}

void *
flash_alloc(size_t size)
{
	return flash_realloc(NULL, size);
}

void *
flash_alloc_zero(size_t size)
{
	return memset(flash_alloc(size), 0, size);
}

void
flash_free(void *memory)
{
	*find_allocation(memory) = NULL;
	free(memory);
}

void
flash_poll(void)
{
	if (++steps > MAX_STEPS)
		abort();
}

void
flash_fuzz_reset(void)
{
	for (int i = 0; i < MAX_ALLOCATIONS; i++)
	{
		free(allocations[i]);
		allocations[i] = NULL;
	}
	steps = 0;
}

void
flash_fuzz_report(const char *fault)
{
	if (fault != NULL)
		longjmp(flash_fuzz_error, 1);
}

static const FlashNode *
peek_node(FlashStore *store, FlashNodeId id)
{
	FlashPageStore *pages = (FlashPageStore *) store;
	uint32 slots = flash_slots_per_page(&store->layout);
	BlockNumber block = id / slots;

	assert(pages->held == NULL);
	flash_poll();
	if (block >= FLASH_FUZZ_BLOCKS)
		return NULL;
	flash_fuzz_report(flash_page_fault(pages->pages[block], block));
	if (!flash_page_belongs(pages->pages[block], FLASH_PAGE_NODES, pages->meta->current.number))
		return NULL;
	pages->held = flash_page_slot(pages->pages[block], &store->layout, id % slots);
	flash_fuzz_report(flash_node_fault(pages->held, &store->layout));
	return pages->held;
}

static const FlashNode *
read_node(FlashStore *store, FlashNodeId id)
{
	const FlashNode *node = peek_node(store, id);

	flash_fuzz_report(node == NULL ? "An edge leads to a page that holds no nodes" : NULL);
	return node;
}

static FlashNode *
write_node(FlashStore *store, FlashNodeId id)
{
	return (FlashNode *) read_node(store, id);
}

/* No change may turn a node that passed its test into one that fails it. */
static void
release_node(FlashStore *store, bool changed)
{
	FlashPageStore *pages = (FlashPageStore *) store;

	assert(pages->held != NULL);
	assert(!changed || flash_node_fault(pages->held, &store->layout) == NULL);
	pages->held = NULL;
}

static void
prefetch_nodes(FlashStore *store, const FlashNodeId *ids, int count, int bytes)
{
}

static FlashNodeId
node_limit(FlashStore *store)
{
	return FLASH_FUZZ_BLOCKS * flash_slots_per_page(&store->layout);
}

static FlashNodeId
layer_entry(FlashStore *store, int level)
{
	return ((FlashPageStore *) store)->meta->current.entries[level];
}

static bool
swap_layer_entry(FlashStore *store, int level, FlashNodeId expected, FlashNodeId id)
{
	if (layer_entry(store, level) != expected)
		return false;
	((FlashPageStore *) store)->meta->current.entries[level] = id;
	return true;
}

/* Damage can make the nodes compact. There is no directory here, which reads as codes of zero. */
static const uint8_t *
gather_codes(FlashStore *store, const FlashNodeId *ids, int count)
{
	static const uint8_t zeros[FLASH_MAX_LANES * FLASH_MAX_CODE_BYTES];

	assert(count <= FLASH_ROUND_UP(store->layout.capacity, FLASH_GROUP_LANES));
	return zeros;
}

static const FlashStoreMethods methods = {
	.read = read_node,
	.peek = peek_node,
	.write = write_node,
	.release = release_node,
	.gather = gather_codes,
	.prefetch = prefetch_nodes,
	.limit = node_limit,
	.entry = layer_entry,
	.swap_entry = swap_layer_entry,
};

void
flash_page_store_open(FlashPageStore *pages, char **blocks)
{
	FlashMeta *meta = flash_page_contents(blocks[FLASH_META_BLOCK]);

	flash_fuzz_report(flash_page_fault(blocks[FLASH_META_BLOCK], FLASH_META_BLOCK));
	flash_fuzz_report(flash_meta_fault(blocks[FLASH_META_BLOCK]));
	*pages = (FlashPageStore){
		.store = {&methods, flash_meta_layout(meta), false},
		.pages = blocks,
		.meta = meta,
	};
}
