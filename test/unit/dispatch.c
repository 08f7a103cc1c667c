/*
 * The whole core on whatever CPU this is; an emulator traps any instruction that its CPU lacks.
 * The argument, if any, names the kernels that dispatch must choose.
 */
#include <string.h>

#include "support/scan.h"
#include "support/tap.h"

static bool
same_graph(FlashIndex *a, FlashIndex *b)
{
	for (FlashNodeId id = 0; id < a->slots; id++)
		if (memcmp(flash_index_node(a, id), flash_index_node(b, id), a->store->layout.size) != 0)
			return false;
	return true;
}

static void
test_levels_agree(FlashTable *table, FlashIndex *index)
{
	for (FlashSimdLevel level = FLASH_SIMD_SCALAR; level <= FLASH_SIMD_NEON; level++)
	{
		if (flash_kernels(level) == NULL)
			continue;
		table->computer = flash_distance_computer(&table->model, flash_kernels(level));
		EXPECT(same_graph(index, flash_index_build(table, 8, 16)));
	}
	flash_report("every level on offer builds the same graph");
}

int
main(int count, char **arguments)
{
	const char *chosen = flash_kernels(FLASH_SIMD_AUTO)->name;
	FlashTable *table =
		flash_table_sketch(flash_vectors(FLASH_EMBEDDED, 200, 24), &flash_l2_metric);
	FlashIndex *index;

	if (count > 1)
	{
		EXPECT(strcmp(chosen, arguments[1]) == 0);
		flash_report("chooses %s", arguments[1]);
	}

	flash_table_train(table, 16, 16);
	index = flash_index_build(table, 8, 16);
	EXPECT_EQUAL(flash_index_audit(index).rows, 200);
	EXPECT_WITHIN(flash_scan_quality(
					  index, (FlashSearchOptions){.ef_search = 20, .rows = FLASH_EXACT_ROWS}, 10)
					  .recall,
				  0.95, 1);
	flash_report("trains, builds and scans with %s", chosen);

	test_levels_agree(table, index);
	return flash_finish();
}
