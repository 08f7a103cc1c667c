#include "postgres.h"

#include "core/build/pool.h"
#include "pg/build/code_set.h"
#include "pg/build/edge_lists.h"
#include "pg/build/leaves.h"
#include "pg/build/partitions.h"

/* With fewer ranges for each participant, one finishes long after the others. */
#define RANGES_PER_PARTICIPANT 8

/* Offers are dealt to so many buckets at most, whose ends have to stay in the cache as well. */
#define CACHED_RANGE_SLOTS 2048
#define MAX_CACHED_RANGES 256

/* Nodes between reports, which touch shared memory. */
#define PROGRESS_NODES 256

/* A participant's state while it turns offers into nodes. */
typedef struct Merge
{
	FlashBuild *build;
	FlashWriter *writer;
	FlashEdgeLists *lists;
	FlashSlotBuffer reader;
	FlashPools pools;
	FlashCodeSet codes;
	FlashSelector selector;
	int fill;
	FlashNodeId used_slots; /* the others stay free */
} Merge;

/*
 * Whole pages, whose pools take at most half of the memory. Each range reads the codes again,
 * unless they all fit in the other half. Then it is small, so that its pools stay in the CPU's
 * cache.
 */
static FlashNodeId
range_size(FlashBuild *build, const FlashWriter *writer)
{
	uint32 per_page = writer->graph.slots_per_page;
	uint64 most = flash_work_memory(build) / 2 / flash_pool_size(build->layout.capacity) / per_page;
	uint64 ranges = (uint64) RANGES_PER_PARTICIPANT * flash_participant_count(&build->participant);

	if (flash_codes_fit(build->bare.own_code_bytes, writer->slots, flash_work_memory(build) / 2))
		ranges = Max(ranges, Min(writer->slots / CACHED_RANGE_SLOTS, MAX_CACHED_RANGES));
	return Max(Min(FLASH_DIVIDE_UP(writer->pages, ranges), most), 1) * per_page;
}

static void
select_edges(Merge *merge, FlashNode *node, FlashNodeId slot)
{
	FlashSelector *selector = &merge->selector;
	FlashNodeId targets[FLASH_MAX_POOL_TARGETS];

	selector->count = flash_pool_targets(&merge->pools, slot, targets);
	for (int i = 0; i < selector->count; i++)
	{
		selector->candidates[i] =
			(FlashCandidate){.id = targets[i], .code = flash_code_of(&merge->codes, targets[i])};
		flash_prefetch_bytes(selector->candidates[i].code, merge->build->layout.code_bytes);
	}
	flash_select_first_edges(selector, node, merge->fill);
}

static void
write_node(Merge *merge, FlashNodeId slot, FlashNodeId end)
{
	const FlashLayout *layout = &merge->writer->graph.store.layout;
	const FlashLayout *bare_layout = &merge->build->bare;
	const FlashNode *bare = flash_read_slot(&merge->reader, slot, end);
	FlashNode *node = flash_writer_next(merge->writer);

	if (bare->level == 0)
		flash_node_copy(layout, node, bare_layout, bare);
	else if (slot < merge->used_slots)
	{
		flash_node_init_above(layout, node, bare->level, bare->link, bare->row,
							  flash_node_code(bare_layout, bare));
		node->role = FLASH_NODE_MEMBER;
	}
	if (node->role == FLASH_NODE_MEMBER)
		select_edges(merge, node, slot);
	flash_edge_lists_put(merge->lists, layout, node, slot);
	flash_writer_put(merge->writer, node);
	if (slot % PROGRESS_NODES == PROGRESS_NODES - 1)
		flash_report_progress(&merge->build->participant, PROGRESS_NODES);
}

/* Load the codes of the candidates of as many nodes as they fit for. Returns the slot after them.
 */
static FlashNodeId
load_codes(Merge *merge, FlashNodeId slot, FlashNodeId end)
{
	FlashNodeId targets[FLASH_MAX_POOL_TARGETS];

	if (merge->codes.named == NULL)
		return end;
	flash_code_set_clear(&merge->codes);
	while (slot < end && flash_code_set_name(&merge->codes, targets,
											 flash_pool_targets(&merge->pools, slot, targets)))
		slot++;
	flash_code_set_load(&merge->codes);
	return slot;
}

static void
write_range(Merge *merge, FlashSteps slots)
{
	flash_writer_begin(merge->writer, slots.first);
	for (FlashNodeId slot = slots.first; slot < slots.end;)
		for (FlashNodeId loaded = load_codes(merge, slot, slots.end); slot < loaded; slot++)
			write_node(merge, slot, slots.end);
	flash_writer_end(merge->writer);
	flash_flush_slots(&merge->lists->buffer);
}

static void
merge_ranges(Merge *merge, const FlashBuckets *offers, FlashNodeId range_slots)
{
	size_t room = 0;
	FlashOffer *buffer = flash_bucket_buffer(offers, &room);
	FlashSteps slots;

	flash_pools_init(&merge->pools, merge->build->layout.capacity, range_slots);
	while (flash_claim_steps(&merge->build->participant, merge->writer->slots, range_slots, &slots))
	{
		FlashBucketReader reader = {.buckets = offers, .bucket = (int) (slots.first / range_slots)};
		size_t count;

		flash_pools_reset(&merge->pools, slots.first, slots.end - slots.first);
		while ((count = flash_bucket_read(&reader, buffer, room)) > 0)
			flash_pools_add(&merge->pools, buffer, count);
		for (FlashNodeId slot = slots.first; slot < slots.end; slot++)
			flash_pool_prune(&merge->pools, slot);
		write_range(merge, slots);
	}
}

/* NSG and tau-MG differ only in their rule, and in having one layer. */
void
flash_build_by_partitions(FlashBuild *build, const FlashOrderedNodes *ordered, FlashWriter *writer)
{
	FlashParticipant *participant = &build->participant;
	FlashGeneration *generation = &writer->graph.meta.current;
	FlashLinkRule rule = flash_rule_for(&build->spec->options, generation, &build->model);
	int levels = generation->graph == FLASH_GRAPH_HNSW ? ordered->layers.levels : 1;
	size_t memory = flash_work_memory(build);
	FlashNodeId range_slots = range_size(build, writer);
	FlashBuckets offers = flash_buckets_create(
		participant, (int) FLASH_DIVIDE_UP((uint64) writer->slots, range_slots), sizeof(FlashOffer),
		memory / 4);
	FlashEdgeLists lists =
		flash_edge_lists_create(participant, generation->capacity, writer->slots);
	Merge merge = {.build = build,
				   .writer = writer,
				   .lists = &lists,
				   .fill = rule.fill > 0 ? generation->capacity : 0,
				   .used_slots = ordered->layers.starts[levels]};
	MemoryContext caller = flash_begin_scratch();

	flash_link_leaves(build, ordered, levels == 1, &offers, range_slots);
	flash_end_scratch(caller);
	flash_buckets_share(&offers);

	flash_enter_phase(participant, FLASH_PHASE_WRITE, writer->slots);
	caller = flash_begin_scratch();
	merge.reader = flash_slot_buffer(ordered->nodes, build->bare.size, FLASH_TEMP_WRITE_SIZE);
	merge.codes = flash_code_set(ordered->codes, build->bare.own_code_bytes, writer->slots,
								 memory / 2, FLASH_MAX_POOL_TARGETS);
	flash_selector_init(&merge.selector, &build->computer, &writer->graph.store, rule.slack,
						FLASH_MAX_POOL_TARGETS);
	merge_ranges(&merge, &offers, range_slots);
	flash_end_scratch(caller);
	flash_buckets_drop(&offers);
	flash_enter_phase(participant, FLASH_PHASE_TUNE, 0);

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
	{
		lists.entries[level] = level < levels ? ordered->layers.starts[level] : FLASH_NO_NODE;
		generation->entries[level] = flash_placed_id(writer, lists.entries[level]);
	}

	/* The workers go on meanwhile. A node that is still cut off misleads only the narrowest trial.
	 */
	if (flash_is_leader(participant))
		flash_attach_cut_off(&lists, writer, rule);
	flash_temp_files_close(participant, lists.file, 1);
}
