#include "postgres.h"

#include "pg/insert/promote.h"
#include "pg/storage/directory_write.h"

void
flash_promote(FlashGraph *graph, FlashLinker *linker, FlashNodeId id, uint64_t random)
{
	const FlashLayout *layout = &graph->store.layout;
	FlashNode *node;
	int level = 1;

	if (graph->meta.current.graph != FLASH_GRAPH_HNSW)
		return;
	node = palloc(layout->size);
	do
	{
		const FlashNode *below = flash_read(&graph->store, id);

		flash_node_init_above(layout, node, level, id, below->row, flash_node_code(layout, below));
		flash_release(&graph->store);
		id = flash_graph_add(graph, node);
		flash_directory_add(graph, id, node);
		flash_link(linker, id);
	} while (++level < FLASH_MAX_LEVELS && flash_random(&random) % FLASH_FANOUT == 0);
	pfree(node);
}
