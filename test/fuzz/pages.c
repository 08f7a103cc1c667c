/*
 * Pages that pass the tests of format.c must be safe to search, insert into and vacuum, and a scan
 * of them must return every row once. An input is a list of changes to a small sound index.
 */
#include "postgres.h"

#include <assert.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/graph/reach.h"
#include "core/graph/repair.h"
#include "core/graph/sharing.h"
#include "core/search/stream.h"
#include "support/page_store.h"

#define DIMENSIONS 8
#define CAPACITY 6
#define ROWS 70
#define GENERATION 2

/* The model stands in for the block after the last. Only its header changes: see read_model(). */
#define UNRANKED_BLOCK 1
#define FIRST_NODE_BLOCK 2
#define MODEL_BLOCK FLASH_FUZZ_BLOCKS

typedef struct Change
{
	uint8 block;
	uint8 value;
	uint16 offset;
} Change;

static char sound_pages[FLASH_FUZZ_BLOCKS][BLCKSZ];
static char *pages[FLASH_FUZZ_BLOCKS];
static FlashModelHeader model_header;
static FlashModel model;
static FlashDistanceComputer computer;

static void
init_page(char *page, FlashPageKind kind)
{
	PageHeader header = (PageHeader) page;

	header->pd_lower = header->pd_upper = header->pd_special = BLCKSZ - sizeof(FlashPageTrailer);
	*flash_page_trailer(page) = (FlashPageTrailer){GENERATION, kind, FLASH_PAGE_ID};
}

/* Random centroids, and a projection that keeps the first coordinates. */
static void
make_model(void)
{
	FlashModelHeader header = {
		.coordinates = flash_space_coordinates(DIMENSIONS),
		.subspaces = DIMENSIONS,
		.components = DIMENSIONS,
		.unit = 1,
	};
	FlashModelHeader *image = calloc(1, flash_model_size(&header));
	uint64 random = 1;

	*image = header;
	flash_model_attach(&model, image);
	for (int i = 0; i < FLASH_CENTROIDS * DIMENSIONS; i++)
		model.codebook.centroids[i] = (float) flash_random_fraction(&random) - 0.5F;
	flash_codebook_sdt(&model.codebook, model.sdt);
	for (int row = 0; row < DIMENSIONS; row++)
	{
		float values[FLASH_MAX_COORDINATES] = {0};

		values[row] = 1;
		flash_weights_set_row(&model.projection, row, values);
	}
	computer = flash_distance_computer(&model, flash_kernels(FLASH_SIMD_AUTO));
}

static void
make_point(FlashSpace *space, FlashPoint *point, int dimensions, uint64 seed)
{
	float *vector = flash_alloc(sizeof(float) * dimensions);

	for (int i = 0; i < dimensions; i++)
		vector[i] = (float) flash_random_fraction(&seed) - 0.5F;
	flash_space_init(space, &flash_l2_metric, dimensions);
	flash_point_init(point, space);
	flash_point_from_vector(point, space, vector);
}

static FlashNodeId
store_node(FlashStore *store, const FlashNode *new_node)
{
	for (FlashNodeId id = 0; id < store->methods->limit(store); id++)
	{
		FlashNode *node = (FlashNode *) flash_peek(store, id);
		bool is_free = node != NULL && node->state == FLASH_NODE_FREE;

		if (is_free)
			memcpy(node, new_node, store->layout.size);
		if (node != NULL)
			store->methods->release(store, is_free);
		if (is_free)
			return id;
	}
	return FLASH_NO_NODE;
}

/* Every fifth row has the same vector, and may share a node. Every seventh is on two layers. */
static void
insert_row(FlashPageStore *index, uint16 number)
{
	FlashStore *store = &index->store;
	const FlashLayout *layout = &store->layout;
	FlashPayload *payload = flash_alloc_zero(flash_payload_size(layout));
	FlashSketch *sketch = flash_payload_sketch(payload);
	FlashNode *node = flash_alloc(layout->size);
	FlashNodeId below = FLASH_NO_NODE;
	FlashNodeId equal;
	uint8 code[FLASH_MAX_CODE_BYTES];
	FlashEncoder encoder;
	FlashLinker linker;
	FlashSpace space;
	FlashPoint point;

	make_point(&space, &point, index->meta->dimensions, number % 5 ? number : 0);
	flash_sketch_encode(layout->sketch, &point, sketch);
	flash_encoder_init(&encoder, &model, computer.kernels);
	flash_encode(&encoder, &(FlashSketchArray){layout->sketch, (uint8 *) sketch, 0, 1}, code);
	flash_linker_init(&linker, store, &computer, flash_hnsw_rule(layout->capacity, 8));
	payload->row = (FlashRowId){{0, 0, number}};
	flash_link_search(&linker, code);
	if (number % 15 != 0 && (equal = flash_find_equal_node(&linker, payload)) != FLASH_NO_NODE &&
		flash_share_node(&linker, equal, payload))
		return;
	for (int level = 0; level <= (number % 7 == 0); level++)
	{
		flash_node_init_above(layout, node, level, below, payload->row, code);
		memcpy(flash_node_sketch(layout, node), sketch, flash_sketch_size(layout->sketch));
		below = store_node(store, node);
		if (below == FLASH_NO_NODE || !flash_link(&linker, below))
			break;
	}
}

static void
make_sound_index(void)
{
	FlashMeta *meta = flash_page_contents(pages[FLASH_META_BLOCK]);
	FlashUnrankedPage *list = flash_page_contents(pages[UNRANKED_BLOCK]);
	FlashPageStore index;

	init_page(pages[FLASH_META_BLOCK], FLASH_PAGE_META);
	init_page(pages[UNRANKED_BLOCK], FLASH_PAGE_UNRANKED);
	for (BlockNumber block = FIRST_NODE_BLOCK; block < FLASH_FUZZ_BLOCKS; block++)
		init_page(pages[block], FLASH_PAGE_NODES);
	*list = (FlashUnrankedPage){InvalidBlockNumber, 1, {{{.ip_posid = 1}, FLASH_UNRANKED_NULL}}};
	*meta = (FlashMeta){FLASH_MAGIC, FLASH_FORMAT_VERSION, DIMENSIONS, GENERATION,
						.current = {
							.number = GENERATION,
							.capacity = CAPACITY,
							.code_bytes = model.code_bytes,
							.model_size = model.size,
							.trained_rows = ROWS,
							.ef_search = 4,
							.rows = FLASH_EXACT_ROWS,
							.directory = {[FLASH_FIELD_TID] = FLASH_FUZZ_BLOCKS},
						}};
	memset(meta->current.entries, 0xff, sizeof(meta->current.entries));
	flash_page_store_open(&index, pages);
	for (uint16 number = 1; number <= ROWS; number++)
	{
		insert_row(&index, number);
		flash_fuzz_reset();
	}
}

static void
read_unranked(void)
{
	const FlashUnrankedPage *list = flash_page_contents(pages[UNRANKED_BLOCK]);

	flash_fuzz_report(flash_page_fault(pages[UNRANKED_BLOCK], UNRANKED_BLOCK));
	flash_fuzz_report(flash_unranked_fault(list, UNRANKED_BLOCK));
	assert((const char *) (list->rows + list->count) <=
		   (const char *) flash_page_trailer(pages[UNRANKED_BLOCK]));
}

/* A checksum guards a model's contents, so all that its header must ensure is that it fits. */
static void
read_model(const FlashMeta *meta)
{
	FlashModelHeader *image;
	FlashModel view;

	flash_fuzz_report(flash_model_fault(&model_header, meta));
	image = flash_alloc(meta->current.model_size);
	*image = model_header;
	flash_model_attach(&view, image);
	assert((char *) view.projection.panels + view.projection.rows * view.projection.columns ==
		   (char *) image + meta->current.model_size);
	flash_fuzz_report(flash_model_fault(model.header, meta));
}

static bool
rerank(FlashStream *stream, FlashRowId row, double *distance)
{
	*distance = row.words[2];
	return true;
}

static void
scan(FlashPageStore *index, bool trained)
{
	static const FlashStreamSource source = {.rerank = rerank};
	FlashStore *store = &index->store;
	const FlashGeneration *generation = &index->meta->current;
	uint64 balance = 0;
	FlashSearch search;
	FlashStream stream;
	FlashSpace space;
	FlashPoint point;
	FlashRowId row;

	make_point(&space, &point, index->meta->dimensions, ROWS);
	flash_search_begin(
		&search, store, trained ? &model : NULL, computer.kernels, &space, &point,
		(FlashSearchOptions){.ef_search = (int) generation->ef_search, .rows = generation->rows});
	flash_stream_begin(&stream, &source, &search, space.metric, FLASH_LATE_LAST, false);
	while (flash_stream_next(&stream, &row))
		balance += flash_mix(row.words[2]);
	for (FlashNodeId id = 0; id < store->methods->limit(store); id++)
	{
		const FlashNode *node = flash_peek(store, id);
		FlashRowId rows[FLASH_MAX_NODE_ROWS];

		if (node == NULL)
			continue;
		for (int i = flash_node_rows(&store->layout, node, rows); i > 0; i--)
			balance -= flash_mix(rows[i - 1].words[2]);
		flash_release(store);
	}
	assert(balance == 0);
}

/* Bury a third of the rows, and note which nodes are dead and which lead to twins. */
static void
find_dead(FlashStore *store, uint64 *dead, uint64 *heads)
{
	for (FlashNodeId id = 0; id < store->methods->limit(store); id++)
	{
		FlashNode *node = (FlashNode *) flash_peek(store, id);

		if (node == NULL)
			continue;
		if (node->state == FLASH_NODE_LIVE && node->row.words[2] % 3 == 2)
			flash_node_bury(node);
		if (node->state == FLASH_NODE_DEAD)
			flash_bit_set(dead, id);
		else if (flash_node_takes_edges(node, 0) && node->link != FLASH_NO_NODE)
			flash_bit_set(heads, id);
		flash_commit(store);
	}
}

/* Copies of all nodes, as a repair has. */
typedef struct Remains
{
	FlashRemains methods;
	FlashLayout layout;
	FlashNodeId limit;
	uint8 *nodes;
} Remains;

static FlashNode *
copy_of(FlashRemains *methods, FlashNodeId id)
{
	Remains *remains = (Remains *) methods;

	return id < remains->limit ? (FlashNode *) (remains->nodes + (size_t) id * remains->layout.size)
							   : NULL;
}

static const FlashNodeId *
dead_neighbours(FlashRemains *methods, FlashNodeId id, int *count)
{
	*count = copy_of(methods, id)->count;
	return flash_node_ids(&((Remains *) methods)->layout, copy_of(methods, id));
}

static const uint8 *
member_code(FlashRemains *methods, FlashNodeId id, int level)
{
	const FlashNode *node = copy_of(methods, id);

	return node != NULL && flash_node_routes(node, level)
			   ? flash_node_code(&((Remains *) methods)->layout, node)
			   : NULL;
}

static Remains
copy_remains(FlashStore *store)
{
	FlashNodeId limit = store->methods->limit(store);
	Remains remains = {{dead_neighbours, member_code},
					   store->layout,
					   limit,
					   flash_alloc_zero((size_t) limit * store->layout.size)};

	for (FlashNodeId id = 0; id < limit; id++)
	{
		const FlashNode *node = flash_peek(store, id);

		if (node == NULL)
			continue;
		memcpy(copy_of(&remains.methods, id), node, store->layout.size);
		flash_release(store);
	}
	return remains;
}

static void
vacuum(FlashStore *store)
{
	FlashNodeId limit = store->methods->limit(store);
	uint64 *dead = flash_alloc_zero(flash_bitmap_bytes(limit));
	uint64 *heads = flash_alloc_zero(flash_bitmap_bytes(limit));
	FlashLinker linker;
	Remains remains;

	flash_linker_init(&linker, store, &computer, flash_hnsw_rule(store->layout.capacity, 8));
	linker.gone = dead;
	linker.gone_limit = limit;
	find_dead(store, dead, heads);
	for (FlashNodeId id = 0; id < limit; id++)
		if (flash_bit_test(heads, id) && flash_repair_twins(store, id))
			flash_bit_set(dead, id);
	remains = copy_remains(store);
	for (FlashNodeId id = 0; id < limit; id++)
	{
		const FlashNode *node = flash_peek(store, id);
		bool damaged;

		if (node == NULL)
			continue;
		damaged =
			flash_node_takes_edges(node, node->level) && flash_count_lost_edges(&linker, node);
		flash_release(store);
		if (!damaged)
			continue;
		damaged = !flash_mend_edges(&linker, &remains.methods, id, flash_write(store, id));
		store->methods->release(store, !damaged);
		if (damaged)
			flash_relink(&linker, id, FLASH_FROM_SELF);
	}
	flash_attach_unreachable(&linker);
}

static void
use_index(void)
{
	FlashPageStore index;

	flash_page_store_open(&index, pages);
	read_unranked();
	if (!flash_is_trained(&index.meta->current))
	{
		if (index.meta->dimensions > 0)
			scan(&index, false);
		return;
	}
	read_model(index.meta);
	scan(&index, true);
	insert_row(&index, ROWS + 5);
	insert_row(&index, ROWS + 7);
	vacuum(&index.store);
	scan(&index, true);
}

/* Pages other than those of nodes have all their interest at the two ends. */
static void
apply(Change change)
{
	BlockNumber block = change.block % (MODEL_BLOCK + 1);
	size_t offset = block < FIRST_NODE_BLOCK ? BLCKSZ - 16 + change.offset % 224 : change.offset;

	if (block == MODEL_BLOCK)
		((uint8 *) &model_header)[change.offset % sizeof(model_header)] = change.value;
	else
		pages[block][offset % BLCKSZ] = (char) change.value;
}

/* No fault is expected here, so the sound index must go through the whole of use_index(). */
int
LLVMFuzzerInitialize(int *argc, char ***argv)
{
	if (setjmp(flash_fuzz_error) != 0)
		abort();
	for (BlockNumber block = 0; block < FLASH_FUZZ_BLOCKS; block++)
		pages[block] = calloc(1, BLCKSZ);
	make_model();
	model_header = *model.header;
	make_sound_index();
	for (BlockNumber block = 0; block < FLASH_FUZZ_BLOCKS; block++)
		memcpy(sound_pages[block], pages[block], BLCKSZ);
	use_index();
	flash_fuzz_reset();
	return 0;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	model_header = *model.header;
	for (BlockNumber block = 0; block < FLASH_FUZZ_BLOCKS; block++)
		memcpy(pages[block], sound_pages[block], BLCKSZ);
	for (size_t i = 0; i + sizeof(Change) <= size; i += sizeof(Change))
		apply((Change){data[i], data[i + 1], data[i + 2] | data[i + 3] << 8});
	if (setjmp(flash_fuzz_error) == 0)
		use_index();
	flash_fuzz_reset();
	return 0;
}
