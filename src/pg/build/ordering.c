#include "postgres.h"

#include "common/hashfn.h"
#include "port/pg_bitutils.h"

#include "core/base/host.h"
#include "pg/build/ordering.h"

/* Beside its node and a copy of its code: flash_order_codes(), the order, and the heads. */
#define BYTES_PER_ROW 40

/* As much of a region as fits in memory. */
typedef struct Piece
{
	FlashBuild *build;
	const FlashOrderedNodes *ordered;
	FlashNodeId first; /* the slot that it starts at */
	int count;
	uint8 *nodes;
	uint8 *codes;
	int *order; /* the nodes' numbers, by slot */
	uint8 *run;
} Piece;

static size_t
run_length(size_t node_size)
{
	return FLASH_TEMP_WRITE_SIZE / node_size + 1;
}

static FlashNode *
node_in_place(const Piece *piece, int place)
{
	return (FlashNode *) (piece->nodes + (size_t) piece->build->bare.size * piece->order[place]);
}

static void
copy_codes(Piece *piece)
{
	const FlashLayout *bare = &piece->build->bare;

	for (int place = 0; place < piece->count; place++)
		memcpy(piece->codes + (size_t) bare->own_code_bytes * place,
			   flash_node_code(bare, node_in_place(piece, place)), bare->own_code_bytes);
}

/*
 * The first of some codes that coincide is a member, and the others hang off it. They are hashed
 * without their factors, in which such codes may differ.
 */
static void
find_twins(Piece *piece)
{
	const FlashLayout *bare = &piece->build->bare;
	int hashed =
		Min(bare->code_bytes - piece->build->model.methods->factor_bytes, bare->own_code_bytes);
	uint32 mask = pg_nextpower2_32(2 * piece->count) - 1;
	int *heads = flash_alloc(sizeof(int) * (mask + 1));

	memset(heads, 0xff, sizeof(int) * (mask + 1));
	for (int place = 0; place < piece->count; place++)
	{
		const uint8 *code = piece->codes + (size_t) bare->own_code_bytes * place;
		uint32 hash = hash_bytes(code, hashed) & mask;
		FlashNode *node = node_in_place(piece, place);

		while (heads[hash] >= 0 &&
			   !flash_codes_coincide(&piece->build->computer, code,
									 piece->codes + (size_t) bare->own_code_bytes * heads[hash]))
			hash = (hash + 1) & mask;
		node->role = heads[hash] < 0 ? FLASH_NODE_MEMBER : FLASH_NODE_TWIN;
		if (heads[hash] < 0)
			heads[hash] = place;
		else
		{
			node->link = node_in_place(piece, heads[hash])->link;
			node_in_place(piece, heads[hash])->link = piece->first + place;
		}
	}
	flash_free(heads);
}

/* Uses up `node`. The slots above a twin stay as the files were made: all zero, and so free. */
static void
raise_node(const Piece *piece, FlashNode *node, FlashNodeId slot)
{
	const FlashLayout *bare = &piece->build->bare;
	const FlashLayers *layers = &piece->ordered->layers;

	for (uint32 position = slot; node->role == FLASH_NODE_MEMBER &&
								 node->level + 1 < layers->levels && position % FLASH_FANOUT == 0;)
	{
		position /= FLASH_FANOUT;
		node->link = slot;
		slot = layers->starts[++node->level] + position;
		flash_temp_write(piece->ordered->nodes, (uint64) bare->size * slot, node, bare->size);
		flash_temp_write(piece->ordered->codes, (uint64) bare->own_code_bytes * slot,
						 flash_node_code(bare, node), bare->own_code_bytes);
	}
}

static void
order_piece(Piece *piece)
{
	const FlashLayout *bare = &piece->build->bare;
	size_t size = bare->size;

	for (int place = 0; place < piece->count; place++)
		piece->order[place] = place;
	copy_codes(piece);
	flash_order_codes(&piece->build->computer, piece->codes, piece->count, piece->order);
	copy_codes(piece);
	find_twins(piece);
	flash_temp_write(piece->ordered->codes, (uint64) bare->own_code_bytes * piece->first,
					 piece->codes, (size_t) bare->own_code_bytes * piece->count);
	for (int first = 0; first < piece->count; first += (int) run_length(size))
	{
		int count = Min(piece->count - first, (int) run_length(size));

		for (int i = 0; i < count; i++)
		{
			memcpy(piece->run + size * i, node_in_place(piece, first + i), size);
			raise_node(piece, node_in_place(piece, first + i), piece->first + first + i);
		}
		flash_temp_write(piece->ordered->nodes, size * (piece->first + first), piece->run,
						 size * count);
		flash_report_progress(&piece->build->participant, count);
	}
}

static void
order_regions(FlashBuild *build, const FlashBuckets *regions, const FlashOrderedNodes *ordered)
{
	const FlashLayout *bare = &build->bare;
	size_t room =
		Min(flash_work_memory(build) / (bare->size + bare->own_code_bytes + BYTES_PER_ROW),
			PG_INT32_MAX / 4);
	Piece piece = {
		.build = build, .ordered = ordered, .nodes = flash_bucket_buffer(regions, &room)};
	int *queue = flash_largest_buckets_first(regions);
	FlashSteps step;

	piece.codes = flash_alloc(bare->own_code_bytes * room);
	piece.order = flash_alloc(sizeof(int) * room);
	piece.run = flash_alloc(bare->size * run_length(bare->size));
	while (flash_claim_steps(&build->participant, regions->count, 1, &step))
	{
		FlashBucketReader reader = {.buckets = regions, .bucket = queue[step.first]};

		piece.first = 0;
		for (int region = 0; region < reader.bucket; region++)
			piece.first += flash_bucket_size(regions, region);
		for (; (piece.count = (int) flash_bucket_read(&reader, piece.nodes, room)) > 0;
			 piece.first += piece.count)
			order_piece(&piece);
	}
}

FlashOrderedNodes
flash_build_order(FlashBuild *build, FlashBuckets *regions, uint32 rows)
{
	FlashParticipant *participant = &build->participant;
	FlashOrderedNodes ordered = {.layers = flash_layers(0, rows)};
	uint64 slots = flash_layer_slots(rows);
	MemoryContext caller;

	flash_enter_phase(participant, FLASH_PHASE_ORDER, rows);
	ordered.nodes = flash_temp_files_create(participant, 1, slots * build->bare.size);
	ordered.codes = flash_temp_files_create(participant, 1, slots * build->bare.own_code_bytes);
	caller = flash_begin_scratch();
	order_regions(build, regions, &ordered);
	flash_end_scratch(caller);
	flash_buckets_drop(regions);
	return ordered;
}

void
flash_ordered_nodes_close(FlashOrderedNodes *ordered, FlashParticipant *participant)
{
	flash_temp_files_close(participant, ordered->nodes, 1);
	flash_temp_files_close(participant, ordered->codes, 1);
}

FlashNodeReader
flash_node_reader(const FlashTempFile *file, size_t node_size)
{
	return (FlashNodeReader){.file = file,
							 .node_size = node_size,
							 .room = run_length(node_size),
							 .nodes = flash_alloc(node_size * run_length(node_size))};
}

const FlashNode *
flash_read_slot(FlashNodeReader *reader, FlashNodeId slot, FlashNodeId limit)
{
	Assert(slot < limit);
	if (slot < reader->first || slot >= reader->end)
	{
		reader->first = slot;
		reader->end = slot + Min(limit - slot, reader->room);
		flash_temp_read(reader->file, (uint64) reader->node_size * slot, reader->nodes,
						reader->node_size * (reader->end - slot));
	}
	return (const FlashNode *) (reader->nodes + reader->node_size * (slot - reader->first));
}
