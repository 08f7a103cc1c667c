/*
 * The cache is keyed by a hash of the image. So no entry can be stale, whatever REINDEX, training
 * or WAL replay does. Invalidation serves only to free memory: an entry goes with the relation
 * cache's entry for the index that loaded it. If that index lives on, its model is simply read
 * again.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "utils/inval.h"
#include "utils/memutils.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "pg/storage/model_pages.h"

#define BYTES_PER_PAGE (sizeof(((FlashModelPage *) NULL)->bytes))

/* Models not in use are dropped, least recently used first, to keep the cache within this. */
#define CACHE_BYTES ((size_t) 64 * 1024 * 1024)

typedef struct CachedModel
{
	dlist_node node;
	MemoryContext context;
	Oid index;
	uint64 hash;
	int users;
	bool unwanted; /* to be dropped by its last user */
	FlashModel model;
} CachedModel;

static dlist_head cached_models = DLIST_STATIC_INIT(cached_models);

/* Last page first, so that each knows its successor. */
void
flash_model_write(Relation index, const FlashModel *model, FlashGeneration *generation,
				  uint32 current)
{
	BlockNumber next = InvalidBlockNumber;

	for (size_t pages = FLASH_DIVIDE_UP(model->size, BYTES_PER_PAGE); pages > 0; pages--)
	{
		size_t offset = (pages - 1) * BYTES_PER_PAGE;
		Buffer buffer = flash_take_free_page(index, current);
		FlashEdit edit = flash_edit_new(index, buffer, FLASH_PAGE_MODEL, generation->number);
		FlashModelPage *page = flash_page_contents(edit.page);

		page->next = next;
		memcpy(page->bytes, (char *) model->header + offset,
			   Min(model->size - offset, BYTES_PER_PAGE));
		next = BufferGetBlockNumber(buffer);
		flash_edit_finish(edit, buffer);
	}
	generation->model_block = next;
	generation->model_size = model->size;
	generation->model_hash = hash_bytes_extended((uint8 *) model->header, (int) model->size, 0);
}

static bool
read_chain(Relation index, const FlashGeneration *generation, char *image)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(index);
	BlockNumber block = generation->model_block;

	for (size_t offset = 0; offset < generation->model_size; offset += BYTES_PER_PAGE)
	{
		const FlashModelPage *page;
		Buffer buffer;
		bool belongs;

		CHECK_FOR_INTERRUPTS();
		if (block >= blocks)
			return false;
		buffer = flash_lock_page(index, block, BUFFER_LOCK_SHARE, NULL);
		belongs = flash_page_belongs(BufferGetPage(buffer), FLASH_PAGE_MODEL, generation->number);
		page = flash_page_contents(BufferGetPage(buffer));
		memcpy(image + offset, page->bytes, Min(generation->model_size - offset, BYTES_PER_PAGE));
		block = page->next;
		UnlockReleaseBuffer(buffer);
		if (!belongs)
			return false;
	}
	return true;
}

FlashModelHeader *
flash_model_read(Relation index, const FlashMeta *meta)
{
	const FlashGeneration *generation = &meta->current;
	void *image = flash_alloc(generation->model_size);
	const char *fault;

	if (!read_chain(index, generation, image))
	{
		if (flash_meta_read(index).current.number != generation->number)
			return NULL;
		fault = "A page of the model is missing";
	}
	else if (hash_bytes_extended(image, (int) generation->model_size, 0) != generation->model_hash)
		fault = "The model does not match its checksum";
	else
		fault = flash_model_fault(image, meta);
	flash_report_fault(index, generation->model_block, fault);
	return image;
}

static void
drop_if_idle(CachedModel *entry)
{
	if (!entry->unwanted || entry->users > 0)
		return;
	dlist_delete(&entry->node);
	MemoryContextDelete(entry->context);
}

/* InvalidOid stands for every index. */
static void
forget_index(Datum unused, Oid index)
{
	dlist_mutable_iter iterator;

	dlist_foreach_modify(iterator, &cached_models)
	{
		CachedModel *entry = dlist_container(CachedModel, node, iterator.cur);

		entry->unwanted |= !OidIsValid(index) || entry->index == index;
		drop_if_idle(entry);
	}
}

static void
make_room(size_t needed)
{
	dlist_mutable_iter iterator;

	dlist_foreach_modify(iterator, &cached_models)
	{
		CachedModel *entry = dlist_container(CachedModel, node, iterator.cur);

		if (entry->users == 0 && needed + entry->model.size > CACHE_BYTES)
		{
			entry->unwanted = true;
			drop_if_idle(entry);
		}
		else
			needed += entry->model.size;
	}
}

/* The entry's context belongs to the caller's until the read has succeeded. */
static CachedModel *
load_model(Relation index, const FlashMeta *meta)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw model", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	CachedModel *entry = palloc0(sizeof(CachedModel));
	FlashModelHeader *image = flash_model_read(index, meta);

	MemoryContextSwitchTo(caller);
	if (image == NULL)
	{
		MemoryContextDelete(context);
		return NULL;
	}
	entry->context = context;
	entry->index = RelationGetRelid(index);
	entry->hash = meta->current.model_hash;
	flash_model_attach(&entry->model, image);
	forget_index(0, entry->index);
	make_room(entry->model.size);
	MemoryContextSetParent(context, CacheMemoryContext);
	dlist_push_head(&cached_models, &entry->node);
	return entry;
}

static CachedModel *
find_model(const FlashMeta *meta)
{
	dlist_iter iterator;

	dlist_foreach(iterator, &cached_models)
	{
		CachedModel *entry = dlist_container(CachedModel, node, iterator.cur);

		if (entry->hash == meta->current.model_hash &&
			flash_model_fault(entry->model.header, meta) == NULL)
		{
			dlist_move_head(&cached_models, &entry->node);
			return entry;
		}
	}
	return NULL;
}

static void
release_model(void *argument)
{
	CachedModel *entry = argument;

	Assert(entry->users > 0);
	entry->users--;
	drop_if_idle(entry);
}

void
flash_model_cache_init(void)
{
	CacheRegisterRelcacheCallback(forget_index, 0);
}

const FlashModel *
flash_model_get(Relation index, const FlashMeta *meta)
{
	MemoryContextCallback *callback = palloc(sizeof(MemoryContextCallback));
	CachedModel *entry = find_model(meta);

	if (entry == NULL)
		entry = load_model(index, meta);
	if (entry == NULL)
		return NULL;
	entry->users++;
	*callback = (MemoryContextCallback){.func = release_model, .arg = entry};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
	return &entry->model;
}
