#include "postgres.h"

#include "common/hashfn.h"
#include "port/pg_bitutils.h"

#include "core/base/host.h"
#include "pg/build/ordering.h"

/* Beside its record and a copy of its code: flash_order_codes(), the order, and the heads. */
#define BYTES_PER_ROW 40

/* Slots on their way to the files of FlashOrderedNodes. */
typedef struct Output
{
	FlashSlotBuffer nodes;
	FlashSlotBuffer codes;
	FlashSlotBuffer outlines;
} Output;

/* As much of a region as fits in memory. */
typedef struct Piece
{
	FlashBuild *build;
	const FlashOrderedNodes *ordered;
	FlashNodeId first; /* the slot that it starts at */
	int count;
	size_t record_size;
	uint8 *records; /* as they were encoded */
	uint8 *codes;
	int *order;        /* the records' numbers, by slot */
	Output outputs[2]; /* for layer 0, and for those above */
} Piece;

static FlashNode *
node_in_place(const Piece *piece, int place)
{
	return (FlashNode *) (piece->records + piece->record_size * piece->order[place]);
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

static void
put_slot(Piece *piece, FlashNode *node, FlashNodeId slot)
{
	const FlashLayout *bare = &piece->build->bare;
	FlashOutline *outline = (FlashOutline *) ((uint8 *) node + bare->size);
	Output *output = &piece->outputs[node->level > 0];

	outline->slot = node->role == FLASH_NODE_MEMBER ? slot : FLASH_NO_NODE;
	memcpy(flash_write_slot(&output->nodes, slot), node, bare->size);
	memcpy(flash_write_slot(&output->codes, slot), flash_node_code(bare, node),
		   bare->own_code_bytes);
	memcpy(flash_write_slot(&output->outlines, slot), outline, output->outlines.record_size);
}

/* Uses up `node`. The slots above a twin stay as the files were made: all zero, and so free. */
static void
put_node(Piece *piece, FlashNode *node, FlashNodeId slot)
{
	const FlashLayers *layers = &piece->ordered->layers;

	put_slot(piece, node, slot);
	for (uint32 position = slot; node->role == FLASH_NODE_MEMBER &&
								 node->level + 1 < layers->levels && position % FLASH_FANOUT == 0;)
	{
		position /= FLASH_FANOUT;
		node->link = slot;
		slot = layers->starts[++node->level] + position;
		put_slot(piece, node, slot);
	}
}

static void
order_piece(Piece *piece)
{
	for (int place = 0; place < piece->count; place++)
		piece->order[place] = place;
	copy_codes(piece);
	flash_order_codes(&piece->build->computer, piece->codes, piece->count, piece->order);
	copy_codes(piece);
	find_twins(piece);
	for (int place = 0; place < piece->count; place++)
		put_node(piece, node_in_place(piece, place), piece->first + place);
	flash_report_progress(&piece->build->participant, piece->count);
}

static Output
open_output(const FlashLayout *bare, const FlashOrderedNodes *ordered, size_t size)
{
	return (Output){
		flash_slot_buffer(ordered->nodes, bare->size, size / 3),
		flash_slot_buffer(ordered->codes, bare->own_code_bytes, size / 3),
		flash_slot_buffer(ordered->outlines, flash_outline_size(ordered->outline), size / 3)};
}

static void
flush_output(Output *output)
{
	flash_flush_slots(&output->nodes);
	flash_flush_slots(&output->codes);
	flash_flush_slots(&output->outlines);
}

static void
order_regions(FlashBuild *build, const FlashBuckets *regions, const FlashOrderedNodes *ordered)
{
	const FlashLayout *bare = &build->bare;
	size_t buffered = Min(flash_work_memory(build) / 8, 3 * FLASH_TEMP_WRITE_SIZE);
	size_t memory = flash_work_memory(build) - buffered - buffered / FLASH_FANOUT;
	size_t room = Min(memory / (regions->record_size + bare->own_code_bytes + BYTES_PER_ROW),
					  PG_INT32_MAX / 4);
	Piece piece = {
		.build = build,
		.ordered = ordered,
		.record_size = regions->record_size,
		.records = flash_bucket_buffer(regions, &room),
		.outputs = {open_output(bare, ordered, buffered),
					open_output(bare, ordered, buffered / FLASH_FANOUT)},
	};
	int *queue = flash_largest_buckets_first(regions);
	FlashSteps step;

	piece.codes = flash_alloc(bare->own_code_bytes * room);
	piece.order = flash_alloc(sizeof(int) * room);
	while (flash_claim_steps(&build->participant, regions->count, 1, &step))
	{
		FlashBucketReader reader = {.buckets = regions, .bucket = queue[step.first]};

		piece.first = 0;
		for (int region = 0; region < reader.bucket; region++)
			piece.first += flash_bucket_size(regions, region);
		for (; (piece.count = (int) flash_bucket_read(&reader, piece.records, room)) > 0;
			 piece.first += piece.count)
			order_piece(&piece);
	}
	flush_output(&piece.outputs[0]);
	flush_output(&piece.outputs[1]);
}

FlashOrderedNodes
flash_build_order(FlashBuild *build, FlashEncodedRows *encoded, uint32 rows)
{
	FlashParticipant *participant = &build->participant;
	FlashOrderedNodes ordered = {.layers = flash_layers(0, rows), .outline = encoded->outline};
	uint64 slots = flash_layer_slots(rows);
	MemoryContext caller;

	flash_enter_phase(participant, FLASH_PHASE_ORDER, rows);
	ordered.nodes = flash_temp_files_create(participant, 1, slots * build->bare.size);
	ordered.codes = flash_temp_files_create(participant, 1, slots * build->bare.own_code_bytes);
	ordered.outlines =
		flash_temp_files_create(participant, 1, slots * flash_outline_size(ordered.outline));
	caller = flash_begin_scratch();
	order_regions(build, &encoded->regions, &ordered);
	flash_end_scratch(caller);
	flash_buckets_drop(&encoded->regions);
	return ordered;
}

void
flash_ordered_nodes_close(FlashOrderedNodes *ordered, FlashParticipant *participant)
{
	flash_temp_files_close(participant, ordered->nodes, 1);
	flash_temp_files_close(participant, ordered->codes, 1);
}
