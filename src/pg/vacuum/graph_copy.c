#include "postgres.h"

#include "commands/tablespace.h"

#include "pg/vacuum/graph_copy.h"

/* With less, a pass in order takes more system calls; with more, so does a lone record more time.
 */
#define BUFFER_SIZE ((size_t) 16 * 1024)

static FlashRecords
create_records(size_t size)
{
	return (FlashRecords){.file = {.file = OpenTemporaryFile(false)},
						  .size = size,
						  .buffer = palloc(BUFFER_SIZE + size)};
}

static void
flush_records(FlashRecords *records)
{
	if (records->is_dirty)
		flash_temp_write(&records->file, (uint64) records->size * records->first, records->buffer,
						 records->size * (records->end - records->first));
	records->is_dirty = false;
}

static void *
read_record(FlashRecords *records, FlashNodeId id)
{
	Assert(id < records->count);
	if (id < records->first || id >= records->end)
	{
		flush_records(records);
		records->first = id;
		records->end = id + Min(BUFFER_SIZE / records->size + 1, records->count - id);
		flash_temp_read(&records->file, (uint64) records->size * id, records->buffer,
						records->size * (records->end - id));
	}
	return records->buffer + records->size * (id - records->first);
}

/* Room for a record, which must be filled. */
static void *
write_record(FlashRecords *records, FlashNodeId id)
{
	Assert(id <= records->count);
	if (id < records->first || id > records->end ||
		records->size * (id - records->first) > BUFFER_SIZE)
	{
		flush_records(records);
		records->first = records->end = id;
	}
	records->end = Max(records->end, id + 1);
	records->count = Max(records->count, id + 1);
	records->is_dirty = true;
	return memset(records->buffer + records->size * (id - records->first), 0, records->size);
}

static void
copy_node(FlashGraphCopy *copy, FlashNodeId id, const FlashNode *node, bool codes)
{
	const FlashLayout *layout = &copy->graph.store.layout;
	FlashNode *list = write_record(&copy->list_records, id);
	FlashCodeRecord *record = codes ? write_record(&copy->code_records, id) : NULL;

	if (node == NULL || node->state == FLASH_NODE_FREE)
		return;
	*list = *node;
	memcpy(flash_node_ids(&copy->lists.layout, list), flash_node_ids(layout, node),
		   sizeof(FlashNodeId) * node->count);
	if (record == NULL)
		return;
	record->level = node->level;
	record->is_member = node->role == FLASH_NODE_MEMBER;
	memcpy(record->code, flash_node_code(layout, node), layout->own_code_bytes);
}

void
flash_copy_page(FlashGraphCopy *copy, BlockNumber block, const char *page, bool codes)
{
	FlashGraph *graph = &copy->graph;
	FlashNodeId first = flash_first_node(graph->index, block, graph->slots_per_page);

	for (uint32 slot = 0; slot < graph->slots_per_page; slot++)
		copy_node(copy, first + slot,
				  page != NULL ? flash_graph_slot(graph, (Page) page, block, slot) : NULL, codes);
}

static FlashNode *
write_and_copy(FlashStore *store, FlashNodeId id)
{
	FlashGraphCopy *copy = (FlashGraphCopy *) store;
	FlashNode *node = copy->pages->write(store, id);

	copy->written_id = id;
	copy->written = node;
	return node;
}

/* The files are written once the page is unlocked. */
static void
release_and_copy(FlashStore *store, bool changed)
{
	FlashGraphCopy *copy = (FlashGraphCopy *) store;
	FlashNodeId id = copy->written_id;
	bool copies = changed && copy->written != NULL && id < copy->list_records.count;

	if (copies)
		memcpy(copy->scratch, copy->written, store->layout.size);
	copy->written = NULL;
	copy->pages->release(store, changed);
	if (copies)
		copy_node(copy, id, copy->scratch, id < copy->code_records.count);
}

static FlashGraphCopy *
owner_of(FlashStore *lists)
{
	return (FlashGraphCopy *) ((char *) lists - offsetof(FlashGraphCopy, lists));
}

static const FlashNode *
lists_read(FlashStore *lists, FlashNodeId id)
{
	return read_record(&owner_of(lists)->list_records, id);
}

static void
lists_release(FlashStore *lists, bool changed)
{
}

static void
lists_prefetch(FlashStore *lists, const FlashNodeId *ids, int count, int bytes)
{
}

static FlashNodeId
lists_limit(FlashStore *lists)
{
	return owner_of(lists)->list_records.count;
}

static FlashNodeId
lists_entry(FlashStore *lists, int level)
{
	return owner_of(lists)->graph.meta.current.entries[level];
}

void
flash_graph_copy_open(FlashGraphCopy *copy, Relation index)
{
	static const FlashStoreMethods list_methods = {.read = lists_read,
												   .peek = lists_read,
												   .release = lists_release,
												   .prefetch = lists_prefetch,
												   .limit = lists_limit,
												   .entry = lists_entry};
	const FlashLayout *layout = &copy->graph.store.layout;

	*copy = (FlashGraphCopy){0};
	flash_graph_open(&copy->graph, index);
	copy->pages = copy->graph.store.methods;
	copy->methods = *copy->pages;
	copy->methods.write = write_and_copy;
	copy->methods.release = release_and_copy;
	copy->graph.store.methods = &copy->methods;
	copy->scratch = palloc(layout->size);

	copy->lists = (FlashStore){
		&list_methods, flash_layout((FlashNodeFormat){.capacity = layout->capacity}), false};
	PrepareTempTablespaces();
	copy->list_records = create_records(copy->lists.layout.block_offset);
	copy->code_records = create_records(offsetof(FlashCodeRecord, code) + layout->own_code_bytes);
}

void
flash_graph_copy_flush(FlashGraphCopy *copy)
{
	flush_records(&copy->list_records);
	flush_records(&copy->code_records);
}

void
flash_graph_copy_close(FlashGraphCopy *copy)
{
	flash_graph_unpin(&copy->graph);
	FileClose(copy->list_records.file.file);
	FileClose(copy->code_records.file.file);
}
