#include "comparisons.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "host.h"

Comparisons
flash_count_comparisons(const Method *method, const int32_t *neighbours, int rows, int nearest)
{
	const Vectors *base = method->base;
	const FlashDistanceComputer *computer = &method->computer;
	uint8_t *table = flash_alloc_zero(computer->table_size);
	double exact[COMPARED_NEIGHBOURS];
	double coded[COMPARED_NEIGHBOURS];
	Comparisons counts = {0};
	double triples = 0;

	for (int u = 0; u < rows; u++, neighbours += COMPARED_NEIGHBOURS)
	{
		computer->make_table(computer, flash_method_code(method, u), table);
		for (int v = 0; v < nearest; v++)
		{
			exact[v] = flash_squared_distance(
				flash_vector_at(base, u), flash_vector_at(base, neighbours[v]), base->dimensions);
			coded[v] =
				flash_measure_code(computer, table, flash_method_code(method, neighbours[v]));
			for (int w = 0; w < v; w++)
			{
				double gap = exact[v] - exact[w];
				double coded_gap = (coded[v] - coded[w]) / method->scale;

				triples += gap != 0;
				counts.guaranteed += fabs(gap) > fabs(gap - coded_gap);
				counts.preserved += gap * coded_gap > 0;
			}
		}
	}
	flash_free(table);
	triples = FLASH_MAX(triples, 1);
	return (Comparisons){counts.guaranteed / triples, counts.preserved / triples};
}
