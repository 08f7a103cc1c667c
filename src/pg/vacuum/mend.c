/*
 * A node is mended from the lists of its dead neighbours, and the codes of the nodes in those. So
 * the pages are taken in runs, and all that a run needs is first read from the copy, in order. If
 * that fits in memory there is one run.
 */
#include "postgres.h"

#include "core/graph/repair.h"
#include "pg/build/code_set.h"
#include "pg/vacuum/mend.h"

typedef struct Mender
{
	FlashRemains remains; /* first, so that its methods can find the rest */
	FlashStore store;     /* the selector's, for the codes of compact nodes */
	FlashGraphCopy *copy;
	FlashLinker *linker;
	FlashCodeSet dead_lists;
	FlashCodeSet codes;
	uint8 *block;
	uint64_t *bereft; /* members with so few living nodes near them that a search is needed */
} Mender;

static inline const void *
find_record(const FlashCodeSet *set, FlashNodeId id)
{
	if (id >= set->slots || (set->named != NULL && !flash_bit_test(set->named, id)))
		return NULL;
	return flash_code_of(set, id);
}

static inline bool
is_gone(const Mender *mender, FlashNodeId id)
{
	return flash_bit_test_below(mender->linker->gone, mender->linker->gone_limit, id);
}

static const FlashNodeId *
dead_neighbours(FlashRemains *remains, FlashNodeId id, int *count)
{
	Mender *mender = (Mender *) remains;
	const FlashNode *list = is_gone(mender, id) ? find_record(&mender->dead_lists, id) : NULL;

	if (list == NULL)
		return NULL;
	*count = list->count;
	return flash_node_ids(&mender->copy->lists.layout, list);
}

/* Their codes are wanted next, and lie far apart. */
static const FlashNodeId *
expect_dead_neighbours(FlashRemains *remains, FlashNodeId id, int *count)
{
	const FlashNodeId *ids = dead_neighbours(remains, id, count);

	for (int i = 0; ids != NULL && i < *count; i++)
		__builtin_prefetch(find_record(&((Mender *) remains)->codes, ids[i]));
	return ids;
}

static const uint8 *
member_code(FlashRemains *remains, FlashNodeId id, int level)
{
	const FlashCodeRecord *record = find_record(&((Mender *) remains)->codes, id);

	return record != NULL && record->is_member && record->level == level ? record->code : NULL;
}

/* The directory is needed only for an edge that is newer than the copy. */
static const uint8 *
gather_codes(FlashStore *store, const FlashNodeId *ids, int count)
{
	Mender *mender = (Mender *) ((char *) store - offsetof(Mender, store));
	FlashStore *pages = &mender->copy->graph.store;
	const uint8 *codes[FLASH_MAX_NEIGHBOURS];

	for (int lane = 0; lane < count; lane++)
		if ((codes[lane] = member_code(&mender->remains, ids[lane], mender->linker->level)) == NULL)
			return pages->methods->gather(pages, ids, count);
	flash_block_fill(mender->linker->computer->kernels, mender->block, codes, count,
					 store->layout.code_bytes);
	return mender->block;
}

static inline bool
name(FlashCodeSet *set, FlashNodeId id)
{
	return id >= set->slots || flash_bit_test(set->named, id) || flash_code_set_name(set, &id, 1);
}

/* Each of these names what a list needs, and returns false when the set is full. */
typedef bool (*Namer)(Mender *mender, const FlashNodeId *ids, int count);

static bool
name_dead_lists(Mender *mender, const FlashNodeId *ids, int count)
{
	for (int lane = 0; lane < count; lane++)
		if (is_gone(mender, ids[lane]) && !name(&mender->dead_lists, ids[lane]))
			return false;
	return true;
}

static bool
name_codes(Mender *mender, const FlashNodeId *ids, int count)
{
	bool fits = true;

	for (int lane = 0; lane < count; lane++)
	{
		int heirs = 0;
		const FlashNodeId *heir = dead_neighbours(&mender->remains, ids[lane], &heirs);

		if (heir != NULL || mender->store.layout.compact)
			fits &= name(&mender->codes, ids[lane]);
		for (int i = 0; heir != NULL && i < heirs; i++)
			fits &= is_gone(mender, heir[i]) || name(&mender->codes, heir[i]);
	}
	return fits;
}

/*
 * Load what the blocks from `first` on need, for as many as fit before `end`, and return the block
 * after those. Should not even one fit, its nodes have fewer candidates.
 */
static BlockNumber
load_run(Mender *mender, FlashCodeSet *set, Namer namer, BlockNumber first, BlockNumber end)
{
	FlashGraphCopy *copy = mender->copy;
	uint32 per_page = copy->graph.slots_per_page;

	if (set->named == NULL)
		return end;
	flash_code_set_clear(set);
	for (FlashNodeId id = first * per_page; id < Min(end * per_page, set->slots); id++)
	{
		const FlashNode *list = flash_copied_list(copy, id);

		if (flash_node_takes_edges(list, list->level) &&
			!namer(mender, flash_node_ids(&copy->lists.layout, list), list->count))
			end = Max(id / per_page, first + 1);
	}
	flash_graph_copy_flush(copy);
	flash_code_set_load(set);
	return end;
}

static void
mend_page(Mender *mender, BlockNumber block)
{
	FlashGraph *graph = &mender->copy->graph;
	Page page = flash_graph_write_page(graph, block);
	PGAlignedBlock image;
	bool changed = false;

	for (uint32 slot = 0; page != NULL && slot < graph->slots_per_page; slot++)
	{
		FlashNodeId id = block * graph->slots_per_page + slot;
		FlashNode *node = flash_graph_slot(graph, page, block, slot);

		if (!flash_node_takes_edges(node, node->level) ||
			flash_count_lost_edges(mender->linker, node) == 0)
			continue;
		if (flash_mend_edges(mender->linker, &mender->remains, id, node))
			changed = true;
		else
			flash_bit_set(mender->bereft, id);
	}
	if (page != NULL)
	{
		memcpy(image.data, page, BLCKSZ);
		graph->store.methods->release(&graph->store, changed);
	}
	flash_copy_page(mender->copy, block, page != NULL ? image.data : NULL, false);
}

static void
mend_pages(Mender *mender, BlockNumber blocks)
{
	for (BlockNumber block = 0; block < blocks;)
	{
		BlockNumber lists_end =
			load_run(mender, &mender->dead_lists, name_dead_lists, block, blocks);

		while (block < lists_end)
			for (BlockNumber end = load_run(mender, &mender->codes, name_codes, block, lists_end);
				 block < end; block++)
			{
				flash_poll();
				mend_page(mender, block);
			}
	}
}

/* A dead node's list serves some twenty nodes, and so the lists need less memory than the codes. */
void
flash_mend_graph(FlashGraphCopy *copy, FlashLinker *linker, size_t memory)
{
	static const FlashStoreMethods methods = {.gather = gather_codes};
	FlashGraph *graph = &copy->graph;
	const FlashLayout *layout = &graph->store.layout;
	FlashNodeId copied = copy->code_records.count;
	FlashNodeId limit = graph->store.methods->limit(&graph->store);
	Mender mender = {
		.remains = {expect_dead_neighbours, member_code},
		.store = {&methods, *layout, false},
		.copy = copy,
		.linker = linker,
		.dead_lists = flash_code_set(&copy->list_records.file, copy->list_records.size, copied,
									 memory / 4, layout->capacity),
		.codes = flash_code_set(&copy->code_records.file, copy->code_records.size, copied,
								memory / 8 * 5, layout->capacity),
		.block = flash_alloc_zero((size_t) layout->code_bytes * FLASH_MAX_LANES),
		.bereft = flash_alloc_zero(flash_bitmap_bytes(limit)),
	};

	linker->selector.store = &mender.store;
	mend_pages(&mender, limit / graph->slots_per_page);
	linker->selector.store = &graph->store;

	for (FlashNodeId id = 0; id < limit; id++)
		if (flash_bit_test(mender.bereft, id))
			flash_relink(linker, id, FLASH_FROM_SELF);
}
