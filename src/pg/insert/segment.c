#include "postgres.h"

#include "pg/insert/segment.h"

size_t
flash_segment_node_size(const FlashLayout *layout)
{
	return layout->walked_bytes + sizeof(FlashNodeId) + sizeof(uint32);
}

static FlashNode *
copy_at(const FlashSegment *segment, uint32 place)
{
	return (FlashNode *) (segment->nodes +
						  (size_t) place * segment->graph.store.layout.walked_bytes);
}

static uint32
bucket_of(const FlashSegment *segment, FlashNodeId id)
{
	return (uint32) ((uint64) (id - segment->ids[0]) >> segment->bucket_shift);
}

/* NULL unless the node is shown. */
static FlashNode *
find_copy(const FlashSegment *segment, FlashNodeId id)
{
	const FlashNodeId *ids = segment->ids;
	uint32 low;
	uint32 high;

	if (!segment->is_shown || id < ids[0] || id > ids[segment->count - 1])
		return NULL;
	low = segment->buckets[bucket_of(segment, id)];
	high = segment->buckets[bucket_of(segment, id) + 1];
	while (low < high)
	{
		uint32 middle = low + (high - low) / 2;

		if (ids[middle] == id)
			return copy_at(segment, middle);
		if (ids[middle] < id)
			low = middle + 1;
		else
			high = middle;
	}
	return NULL;
}

static const FlashNode *
segment_read(FlashStore *store, FlashNodeId id)
{
	FlashSegment *segment = (FlashSegment *) store;
	const FlashNode *copy = find_copy(segment, id);

	segment->holds_copy = copy != NULL;
	return copy != NULL ? copy : segment->pages->read(store, id);
}

static FlashNode *
segment_write(FlashStore *store, FlashNodeId id)
{
	FlashSegment *segment = (FlashSegment *) store;
	FlashNode *copy = find_copy(segment, id);

	segment->holds_copy = copy != NULL;
	return copy != NULL ? copy : segment->pages->write(store, id);
}

static void
segment_release(FlashStore *store, bool changed)
{
	FlashSegment *segment = (FlashSegment *) store;

	if (!segment->holds_copy)
		segment->pages->release(store, changed);
	segment->holds_copy = false;
}

static void
segment_prefetch(FlashStore *store, const FlashNodeId *ids, int count, int bytes)
{
	FlashSegment *segment = (FlashSegment *) store;
	FlashNodeId in_pages[FLASH_BEAM];
	int others = 0;

	for (int i = 0; i < count; i++)
	{
		const FlashNode *copy = find_copy(segment, ids[i]);

		if (copy != NULL)
			flash_prefetch_nodes(&copy, 1, bytes);
		else
			in_pages[others++] = ids[i];
	}
	segment->pages->prefetch(store, in_pages, others, bytes);
}

void
flash_segment_init(FlashSegment *segment, FlashGraph *graph, size_t room)
{
	flash_graph_unpin(graph);
	*segment = (FlashSegment){
		.graph = *graph,
		.pages = graph->store.methods,
		.methods = *graph->store.methods,
		.ids = flash_alloc(sizeof(FlashNodeId) * room),
		.nodes = flash_alloc(graph->store.layout.walked_bytes * room),
		.buckets = flash_alloc(sizeof(uint32) * (room + 1)),
	};
	segment->methods.read = segment_read;
	segment->methods.write = segment_write;
	segment->methods.release = segment_release;
	segment->methods.prefetch = segment_prefetch;
	segment->graph.store.methods = &segment->methods;
}

void
flash_segment_add(FlashSegment *segment, FlashNodeId id, const FlashNode *node)
{
	Assert(!segment->is_shown && (segment->count == 0 || id > segment->ids[segment->count - 1]));
	memcpy(copy_at(segment, segment->count), node, segment->graph.store.layout.walked_bytes);
	segment->ids[segment->count++] = id;
}

void
flash_segment_show(FlashSegment *segment)
{
	uint32 bucket = 0;

	Assert(segment->count > 0);
	segment->bucket_shift = 0;
	while (bucket_of(segment, segment->ids[segment->count - 1]) >= segment->count)
		segment->bucket_shift++;
	for (uint32 place = 0; place < segment->count; place++)
		while (bucket <= bucket_of(segment, segment->ids[place]))
			segment->buckets[bucket++] = place;
	segment->buckets[bucket] = segment->count;
	segment->is_shown = true;
}

bool
flash_segment_shows(const FlashSegment *segment, FlashNodeId id)
{
	return find_copy(segment, id) != NULL;
}

/* VACUUM may have buried a node meanwhile. It still becomes a member, as others have edges to it.
 */
void
flash_segment_write(FlashSegment *segment)
{
	FlashGraph *graph = &segment->graph;
	const FlashLayout *layout = &graph->store.layout;
	uint32 per_page = graph->slots_per_page;

	segment->is_shown = false;
	for (uint32 place = 0; place < segment->count;)
	{
		BlockNumber block = segment->ids[place] / per_page;
		Page page;

		flash_poll();
		page = flash_graph_write_page(graph, block);
		for (; place < segment->count && segment->ids[place] / per_page == block; place++)
		{
			FlashNode *node = flash_page_slot(page, layout, segment->ids[place] % per_page);
			const FlashNode *copy = copy_at(segment, place);

			Assert(node->state != FLASH_NODE_FREE && node->role == FLASH_NODE_UNLINKED);
			node->role = copy->role;
			node->count = copy->count;
			memcpy(node->diverse, copy->diverse, layout->sketch_offset - sizeof(FlashNode));
		}
		flash_commit(&graph->store);
	}
	segment->count = 0;
}
