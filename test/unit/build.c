/* Building graphs: the layers, locality order, bulk builds, twins, two writers, NSG and tau-MG. */
#include <pthread.h>
#include <string.h>

#include "core/build/locality.h"
#include "core/graph/reach.h"
#include "support/host.h"
#include "support/scan.h"
#include "support/tap.h"

#define ROWS 2000
#define DIMENSIONS 24

static void
test_layers(void)
{
	static const uint32_t plans[][3] = {
		/* rows, levels, slots */
		{0, 0, 0},
		{1, 1, 1},
		{96, 1, 96},
		{97, 2, 101},
		{3072, 2, 3168},
		{3073, 3, 3174},
		{4000000000, 6, 4129032256},
	};

	for (int i = 0; i < LENGTH(plans); i++)
	{
		FlashLayers layers = flash_layers(7, plans[i][0]);

		EXPECT_EQUAL(layers.levels, plans[i][1]);
		EXPECT_EQUAL(layers.starts[layers.levels] - 7, plans[i][2]);
		EXPECT_EQUAL(flash_layer_slots(plans[i][0]), plans[i][2]);
	}
	flash_report("the layers of a bulk build");
}

static double
mean_stride(const FlashTable *table, const int *order)
{
	double sum = 0;

	for (int i = 1; i < ROWS; i++)
		sum += flash_table_distance(table, flash_vector(&table->vectors, order[i - 1]), order[i]);
	return sum / (ROWS - 1);
}

static void
test_locality(const FlashTable *table)
{
	int order[ROWS];
	double shuffled;

	for (int i = 0; i < ROWS; i++)
		order[i] = i;
	shuffled = mean_stride(table, order);
	for (int count = ROWS % 3; count <= ROWS; count += count < 74 ? 3 : 642)
	{
		bool met[ROWS] = {false};

		flash_order_codes(&table->computer, table->codes, count, order);
		for (int i = 0; i < count; i++)
			met[order[i]] = true;
		EXPECT(memchr(met, false, count) == NULL);
	}
	EXPECT_WITHIN(mean_stride(table, order) / shuffled, 0, 0.8);
	flash_report("locality order is a permutation that brings near rows together");
}

static void
test_regions(const FlashTable *table)
{
	FlashRegions *regions = flash_alloc(flash_regions_size(&(FlashLayout){
		.code_bytes = table->model.code_bytes, .own_code_bytes = table->model.own_code_bytes}));
	int sizes[FLASH_MAX_REGIONS] = {0};
	uint8_t assigned[ROWS];

	flash_regions_train(regions, &table->computer, table->codes, 1, 100);
	EXPECT_EQUAL(regions->count, 1);
	flash_regions_train(regions, &table->computer, table->codes, 1000, 20);
	EXPECT_EQUAL(regions->count, 16);
	for (int first = 0; first < ROWS; first += 31)
		flash_regions_assign(regions, &table->computer, flash_table_code(table, first),
							 FLASH_MIN(ROWS - first, 31), assigned + first);
	for (int row = 0; row < ROWS; row++)
		sizes[assigned[row]]++;
	for (int region = 0; region < FLASH_MAX_REGIONS; region++)
		EXPECT_WITHIN(sizes[region], region < 16 ? ROWS / 48.0 : 0, region < 16 ? ROWS / 6.0 : 0);
	flash_report("regions share the rows out about evenly");
}

/* Returns the recall, once every node is within reach. */
static double
finish_graph(FlashIndex *index, int ef)
{
	FlashCensus census;

	flash_attach_unreachable(&index->linker);
	census = flash_index_audit(index);
	EXPECT_EQUAL(census.rows, index->table->vectors.rows);
	EXPECT_EQUAL(census.unreachable, 0);
	return flash_walk_recall(index, ef);
}

static void
test_bulk(const FlashTable *table, int capacity, int ef, double least_recall)
{
	double recall = finish_graph(flash_index_build(table, capacity, ef), 30);

	EXPECT_WITHIN(recall, least_recall, 1);
	flash_report("bulk build of %d rows, %d edges, ef_construction %d (recall %.3f)",
				 table->vectors.rows, capacity, ef, recall);
}

/* Here attaching one node can cut another off, so it only has to leave few for the sweep. */
static void
test_shortest_lists(const FlashTable *table, int ef)
{
	FlashIndex *index = flash_index_build(table, 4, ef);
	int before = flash_index_audit(index).unreachable;
	int after;

	flash_attach_unreachable(&index->linker);
	after = flash_index_audit(index).unreachable;
	EXPECT_WITHIN(after, 0, before / 4.0);
	EXPECT_WITHIN(flash_scan_quality(index, flash_scan_options(index, 30), 10).recall, 0.6, 1);
	flash_report("bulk build with 4 edges, ef_construction %d (%d unreachable, then %d)", ef,
				 before, after);
}

static void
test_tiny_builds(const FlashTable *table)
{
	static const int counts[] = {1, 2, 3, 33, 96, 97, 129};
	FlashTable part = *table;

	for (int i = 0; i < LENGTH(counts); i++)
	{
		part.vectors.rows = counts[i];
		EXPECT_EQUAL(flash_index_audit(flash_index_build(&part, 32, 16)).unreachable, 0);
	}
	flash_report("bulk builds of a few rows");
}

static void
test_twins(void)
{
	FlashIndex *index = flash_index_build(
		flash_table(FLASH_COPIES, 2 * ROWS, DIMENSIONS, &flash_l2_metric), 16, 32);
	FlashCensus census;

	flash_attach_unreachable(&index->linker);
	census = flash_index_audit(index);
	EXPECT_WITHIN(census.twins, ROWS - 10, ROWS);
	EXPECT_EQUAL(census.unreachable, 0);
	EXPECT_WITHIN(flash_scan_quality(index, flash_scan_options(index, 30), 10).recall, 0.95, 1);
	flash_report("copies hang off one member, and leave the rest their recall");

	census = flash_index_audit(
		flash_index_build(flash_table(FLASH_EQUAL, 300, 3, &flash_l2_metric), 16, 32));
	EXPECT(census.members == 1 && census.twins == 299 && census.unreachable == 0);
	flash_report("equal rows make one member");
}

/* From its own node on short lists, a walk often fills its pool at once and admits no more. */
static void
test_cut_short(const FlashTable *table)
{
	FlashIndex *index = flash_index_build(table, 4, 4);
	FlashLinker *linker = &index->linker;

	for (FlashNodeId id = 0; id < ROWS; id++)
	{
		flash_linker_take(linker, id);
		flash_walk_begin(&linker->walk, linker->table, 0, FLASH_NO_NODE);
		flash_walk_from(&linker->walk, id);
		EXPECT(linker->walk.hop_count < 4 || flash_walk_was_cut_short(&linker->walk));
	}
	flash_report("a walk whose pool is full may have left nodes out");
}

typedef struct Writer
{
	FlashIndex *index;
	pthread_barrier_t *barrier;
	uint32_t *next; /* the row to insert, or for each wave the step to take */
	bool bulk;
} Writer;

static uint32_t
take_step(uint32_t *next)
{
	return __atomic_fetch_add(next, 1, __ATOMIC_RELAXED);
}

static void *
run_writer(void *argument)
{
	const Writer *writer = argument;
	FlashIndex *index = writer->index;
	FlashLinker linker;
	FlashGuard guard;
	uint32_t step;

	flash_guard_init(&guard, index->memory, &index->store->layout);
	flash_linker_init(&linker, &guard.store, &index->table->computer, index->linker.rule);
	for (int wave = index->layers.levels - 1; wave >= 0; wave--)
	{
		pthread_barrier_wait(writer->barrier);
		while ((step = take_step(&writer->next[wave])) < flash_wave_steps(&index->layers, wave))
			flash_wave_step(&index->layers, &linker, wave, step);
	}
	pthread_barrier_wait(writer->barrier);
	while (!writer->bulk && (int) (step = take_step(writer->next)) < index->table->vectors.rows)
		flash_index_insert(index, &linker, (int) step);
	flash_linker_free(&linker);
	return NULL;
}

/*
 * Without locks a reader may take a lane's distance from the code of its last occupant, but only
 * to order candidates: every stored code is read from its own node, so the audit must hold.
 */
static FlashIndex *
build_in_two_threads(const FlashTable *table, bool bulk)
{
	FlashIndex *index = flash_index_create(table, 16, 32);
	uint32_t next[FLASH_MAX_LEVELS] = {0};
	pthread_barrier_t barrier;
	Writer writer = {index, &barrier, next, bulk};
	pthread_t other;

	if (bulk)
		flash_index_place(index, table->vectors.rows);
	pthread_barrier_init(&barrier, NULL, 2);
	flash_require(pthread_create(&other, NULL, run_writer, &writer) == 0, "a thread starts");
	run_writer(&writer);
	pthread_join(other, NULL);
	pthread_barrier_destroy(&barrier);
	return index;
}

static void
test_two_threads(const FlashTable *table)
{
	const FlashTable *equal = flash_table(FLASH_EQUAL, 200, 3, &flash_l2_metric);

	for (int bulk = 0; bulk < 2; bulk++)
	{
		EXPECT_WITHIN(finish_graph(build_in_two_threads(table, bulk), 30), 0.95, 1);
		flash_report("two threads %s", bulk ? "share a bulk build" : "insert into an empty graph");
	}
	for (int round = 0; round < 10; round++)
	{
		FlashIndex *index = build_in_two_threads(equal, false);

		flash_attach_unreachable(&index->linker);
		EXPECT_EQUAL(flash_index_audit(index).unreachable, 0);
	}
	flash_report("two threads race for the entry and for one chain of twins");
}

/* Returns the number of edges. */
static int
test_monotonic(const FlashTable *table, double tau)
{
	FlashIndex *index = flash_index_build(table, 32, 16);
	FlashStore *store = index->store;
	FlashNodeId rows = index->layers.rows;
	const FlashNode *entry;
	int nearer = 0;
	double recall;

	flash_bulk_flatten(&index->layers, store, &table->model, &table->computer);
	entry = flash_index_node(index, store->methods->entry(store, 0));
	for (int row = 0; row < ROWS; row++)
		nearer += flash_sketch_at(&table->sketches, row)->norm <
				  flash_node_sketch(&store->layout, entry)->norm;
	EXPECT_WITHIN(nearer, 0, 10);
	EXPECT(store->methods->entry(store, 1) == FLASH_NO_NODE);
	for (FlashNodeId id = rows; id < index->slots; id++)
		EXPECT(flash_index_node(index, id)->state == FLASH_NODE_FREE);

	flash_linker_free(&index->linker);
	flash_linker_init(&index->linker, store, &table->computer,
					  flash_monotonic_rule(&table->model, 32, tau));
	for (FlashNodeId id = 0; id < rows; id++)
		if (flash_node_takes_edges(flash_index_node(index, id), 0))
			flash_relink(&index->linker, id, FLASH_FROM_ENTRY);
	for (FlashNodeId id = 0; id < rows; id++)
		if (flash_node_takes_edges(flash_index_node(index, id), 0))
			flash_link_back(&index->linker, id);
	recall = finish_graph(index, 30);
	EXPECT_WITHIN(recall, 0.95, 1);
	flash_report("a monotonic graph with tau %g (recall %.3f)", tau, recall);
	return flash_index_audit(index).edges;
}

int
main(void)
{
	FlashTable *table = flash_table(FLASH_EMBEDDED, ROWS, DIMENSIONS, &flash_l2_metric);
	int sparse_edges;

	test_layers();
	test_locality(table);
	test_regions(table);
	test_bulk(table, 32, 64, 0.97);
	test_bulk(table, 32, 4, 0.9);
	/* Walks are long in so poor a graph, and in a small table would give way to a sweep. */
	test_bulk(flash_table(FLASH_EMBEDDED, 3 * ROWS, DIMENSIONS, &flash_l2_metric), 8, 4, 0.7);
	test_shortest_lists(table, 4);
	test_shortest_lists(table, 64);
	test_bulk(flash_table(FLASH_EMBEDDED, 600, DIMENSIONS, &flash_l2_metric), 200, 1024, 0.99);
	test_bulk(flash_table(FLASH_GAUSSIAN, 5000, 3, &flash_l2_metric), 8, 8, 0.95);
	test_tiny_builds(table);
	test_cut_short(table);
	test_twins();
	test_two_threads(table);
	sparse_edges = test_monotonic(table, 0);
	EXPECT(test_monotonic(table, 0.05) > sparse_edges);
	flash_report("tau keeps more edges");
	return flash_finish();
}
