/* Deleting rows and repairing the graph. */
#include <math.h>
#include <string.h>

#include "core/graph/reach.h"
#include "core/graph/repair.h"
#include "support/scan.h"
#include "support/tap.h"

#define ROWS 2000
#define DIMENSIONS 24

static uint64_t random_state = 1;

static void
hide_at_random(FlashIndex *index, int percent)
{
	for (int row = 0; row < index->table->vectors.rows; row++)
		if (flash_random_below(&random_state, 100) < percent)
			index->visible[row] = false;
}

static FlashCensus
vacuum(FlashIndex *index)
{
	FlashCensus census;

	flash_index_bury(index);
	flash_index_repair(index);
	census = flash_index_audit(index);
	EXPECT_EQUAL(census.unreachable, 0);
	return census;
}

static void
insert_missing(FlashIndex *index)
{
	for (int row = 0; row < index->table->vectors.rows; row++)
		if (!index->visible[row])
			flash_index_insert(index, &index->linker, row);
}

static void
test_share(const FlashTable *table, int capacity, int ef, int percent, double least_recall)
{
	FlashIndex *index = flash_index_build(table, capacity, ef);
	double recall;

	hide_at_random(index, percent);
	vacuum(index);
	recall = flash_walk_recall(index, 20);
	EXPECT_WITHIN(recall, least_recall, 1);
	flash_report("deleting %d%% with %d edges and ef_construction %d (recall %.3f)", percent,
				 capacity, ef, recall);
}

/* With no edge to spare, the repair may leave a few nodes for the sweep to find. */
static void
test_shortest_lists(const FlashTable *table)
{
	FlashIndex *index = flash_index_build(table, 4, 4);
	FlashCensus census;

	hide_at_random(index, 30);
	flash_index_bury(index);
	flash_index_repair(index);
	census = flash_index_audit(index);
	EXPECT_WITHIN(census.unreachable, 0, census.rows / 50.0);
	flash_report("deleting 30%% with 4 edges (%d unreachable)", census.unreachable);
}

static void
test_churn(const FlashTable *table)
{
	FlashIndex *index = flash_index_build(table, 16, 32);
	double baseline = flash_walk_recall(index, 30);
	double recall;

	for (int round = 0; round < 10; round++)
	{
		hide_at_random(index, 10);
		vacuum(index);
		insert_missing(index);
	}
	recall = flash_walk_recall(index, 30);
	EXPECT_WITHIN(recall, baseline - 0.03, 1);
	flash_report("ten rounds of replacing a tenth, in reused slots (recall %.3f from %.3f)", recall,
				 baseline);

	hide_at_random(index, 100);
	EXPECT_EQUAL(vacuum(index).members, 0);
	insert_missing(index);
	vacuum(index);
	EXPECT_WITHIN(flash_walk_recall(index, 30), baseline - 0.03, 1);
	flash_report("deleting everything and refilling");
}

/* Only the two tails of one element remain, so most queries fall in the gap between them. */
static void
test_whole_region(const FlashTable *table)
{
	FlashIndex *index = flash_index_build(table, 16, 32);
	FlashIndex *fresh = flash_index_create(table, 16, 32);
	double baseline;
	double recall;

	for (int row = 0; row < ROWS; row++)
	{
		index->visible[row] = fabsf(flash_vector(&table->vectors, row)[0]) > 5;
		if (index->visible[row])
			flash_index_insert(fresh, &fresh->linker, row);
	}
	EXPECT_WITHIN(vacuum(index).rows, 100, 700);
	baseline = flash_walk_recall(fresh, 60);
	recall = flash_walk_recall(index, 60);
	EXPECT_WITHIN(recall, 0.9, 1);
	flash_report("deleting the middle of the data (recall %.3f; %.3f if built anew)", recall,
				 baseline);
}

/* Inserts arrive between the burial and the repair, when nearly all that they meet is dead. */
static void
test_insert_among_dead(const FlashTable *table, int survivors)
{
	FlashIndex *index = flash_index_create(table, 16, 8);

	for (int row = 0; row < 1000; row++)
		flash_index_insert(index, &index->linker, row);
	memset(index->visible + survivors, false, 1000 - survivors);
	flash_index_bury(index);
	for (int row = 1000; row < 1300; row++)
		flash_index_insert(index, &index->linker, row);
	EXPECT_EQUAL(vacuum(index).rows, survivors + 300);
	EXPECT_WITHIN(flash_walk_recall(index, 30), 0.9, 1);
	flash_report("inserting among dead nodes and %d living", survivors);
}

static void
test_twins(void)
{
	FlashIndex *index =
		flash_index_create(flash_table(FLASH_EQUAL, 100, 3, &flash_l2_metric), 8, 8);
	FlashCensus census;

	for (int row = 0; row < 90; row++)
		flash_index_insert(index, &index->linker, row);
	for (int row = 0; row < 90; row++)
		index->visible[row] = row % 3 == 1;
	census = vacuum(index);
	EXPECT(census.tombstones == 1 && census.twins == 30 && census.rows == 30);
	flash_report("a member whose row is gone stays, as a tombstone, for its twins");

	flash_index_insert(index, &index->linker, 90);
	census = vacuum(index);
	EXPECT(census.members == 1 && census.twins == 31);
	flash_report("a tombstone takes new twins");

	hide_at_random(index, 100);
	census = vacuum(index);
	EXPECT(census.members == 0 && census.twins == 0);
	flash_report("a tombstone dies with its last twin");
}

static void
test_twins_in_churn(void)
{
	FlashIndex *index =
		flash_index_build(flash_table(FLASH_COPIES, 600, DIMENSIONS, &flash_l2_metric), 8, 16);

	for (int percent = 20; percent <= 100; percent += 20)
	{
		hide_at_random(index, percent);
		vacuum(index);
		insert_missing(index);
	}
	EXPECT_WITHIN(vacuum(index).twins, 290, 300);
	flash_report("replacing rows among copies");
}

static void
test_twin_loop(void)
{
	FlashIndex *index = flash_index_create(flash_table(FLASH_EQUAL, 5, 3, &flash_l2_metric), 8, 8);

	/* The chain runs 0, 4, 3, 2, 1, and then by damage 3 again. */
	insert_missing(index);
	flash_write(index->store, 1)->link = 3;
	flash_commit(index->store);
	EXPECT(!flash_repair_twins(index->store, 0));
	memset(index->visible + 1, false, 3);
	flash_index_bury(index);
	EXPECT(!flash_repair_twins(index->store, 0));
	flash_report("a chain of twins that damage has closed into a loop ends the repair");
}

static void
test_attach(const FlashTable *table)
{
	FlashIndex *index = flash_index_build(table, 16, 16);
	FlashStore *store = index->store;
	FlashNodeId entry = store->methods->entry(store, 0);
	int unreachable;

	/* Drop every edge that leads into one run of near nodes. */
	for (FlashNodeId id = 0; id < ROWS; id++)
	{
		uint64_t island[ROWS / 64 + 1] = {0};

		island[(entry / 64 + 9) % (ROWS / 64)] = UINT64_MAX;
		if (flash_bit_test(island, id))
			continue;
		index->linker.selector.count = 0;
		flash_select_edges(&index->linker.selector, flash_write(store, id), island, ROWS, 16);
		flash_commit(store);
	}
	unreachable = flash_index_audit(index).unreachable;
	EXPECT(unreachable >= 64);
	EXPECT_WITHIN(flash_attach_unreachable(&index->linker), 1, unreachable);
	EXPECT_EQUAL(flash_index_audit(index).unreachable, 0);
	EXPECT_EQUAL(flash_attach_unreachable(&index->linker), 0);
	flash_report("an island is attached");
}

int
main(void)
{
	FlashTable *table = flash_table(FLASH_EMBEDDED, ROWS, DIMENSIONS, &flash_l2_metric);

	test_share(table, 32, 32, 10, 0.95);
	test_share(table, 16, 32, 50, 0.95);
	test_share(table, 16, 32, 95, 0.95);
	test_share(table, 8, 4, 30, 0.7);
	test_shortest_lists(table);
	test_share(flash_table(FLASH_EMBEDDED, 400, DIMENSIONS, &flash_l2_metric), 200, 1024, 30, 0.99);
	test_churn(table);
	test_whole_region(table);
	test_insert_among_dead(table, 0);
	test_insert_among_dead(table, 5);
	test_twins();
	test_twins_in_churn();
	test_twin_loop();
	test_attach(table);
	return flash_finish();
}
