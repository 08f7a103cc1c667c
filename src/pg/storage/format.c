#include "postgres.h"

#include <float.h>
#include <math.h>

#include "core/search/search.h"
#include "pg/catalog/column.h"
#include "pg/storage/format.h"

/* Far above what any sketch or model has, and low enough that arithmetic on them stays finite. */
#define MAX_SKETCH_STEP 4
#define MAX_SKETCH_ERROR 1e9
#define MAX_SKETCH_SQUARE 1e4
#define MAX_LOG_ERROR 100
#define MAX_MODEL_SIZE (16 * 1024 * 1024)

FlashLayout
flash_meta_layout(const FlashMeta *meta)
{
	const FlashGeneration *generation = &meta->current;
	FlashNodeFormat format = {
		.capacity = generation->capacity,
		.code_bytes = generation->code_bytes,
		.sketch =
			flash_sketch_format(generation->coding, flash_space_coordinates(meta->dimensions)),
		.key_bytes = flash_key_offset(meta, FLASH_MAX_KEYS),
		.compact = generation->layout == FLASH_LAYOUT_COMPACT,
		.sketch_is_code = flash_codings[generation->coding]->sketch_is_code,
	};

	if (!flash_is_trained(generation))
		format.sketch.bits = FLASH_UNCENTRED_BITS;
	return flash_layout(format);
}

void
flash_node_entry(const FlashMeta *meta, const FlashLayout *layout, const FlashNode *node, int field,
				 void *entry)
{
	int width = flash_field_width(meta, field);

	Assert(width > 0);
	if (field == FLASH_FIELD_CODE)
		memcpy(entry, flash_node_code(layout, node), width);
	else if (!flash_node_holds_row(node))
		memset(entry, 0, width);
	else if (field == FLASH_FIELD_TID)
		*(ItemPointerData *) entry = node->further_rows > 0
										 ? (ItemPointerData){.ip_posid = FLASH_SEVERAL_ROWS}
										 : flash_tid_from_row(node->row);
	else
		memcpy(entry,
			   flash_node_keys(layout, node) + flash_key_offset(meta, field - FLASH_FIELD_KEY(0)),
			   width);
}

const char *
flash_page_fault(const char *page, BlockNumber block)
{
	const PageHeaderData *header = (const PageHeaderData *) page;
	const FlashPageTrailer *trailer = flash_page_trailer(page);
	const size_t end = BLCKSZ - sizeof(FlashPageTrailer);

	if (header->pd_upper == 0 && trailer->kind == FLASH_PAGE_UNUSED && block != FLASH_META_BLOCK)
		return NULL;
	if (trailer->page_id != FLASH_PAGE_ID || header->pd_special != end || header->pd_upper != end ||
		header->pd_lower != end)
		return "The page is not a flash_hnsw page";
	if (trailer->kind > FLASH_PAGE_DIRECTORY ||
		(trailer->kind == FLASH_PAGE_META) != (block == FLASH_META_BLOCK))
		return "The page is of the wrong kind";
	return NULL;
}

static bool
is_sane_training(const FlashGeneration *generation)
{
	if (!flash_is_trained(generation))
		return generation->code_bytes == 0 && generation->coding == 0 && generation->layout == 0;
	return generation->capacity <= FLASH_MAX_NEIGHBOURS && generation->code_bytes > 0 &&
		   generation->code_bytes <= FLASH_MAX_CODE_BYTES && generation->code_bytes % 4 == 0 &&
		   generation->model_size >= sizeof(FlashModelHeader) &&
		   generation->model_size <= MAX_MODEL_SIZE && generation->trained_rows > 0 &&
		   generation->ef_search > 0 && generation->ef_search <= FLASH_MAX_EF_SEARCH;
}

static bool
has_sane_fields(const FlashMeta *meta)
{
	for (int key = 0; key < FLASH_MAX_KEYS; key++)
		if (meta->key_widths[key] > (meta->version >= 2 ? FLASH_MAX_KEY_WIDTH : 0) ||
			meta->key_widths[key] % sizeof(uint32) != 0)
			return false;
	for (int field = 0; field < FLASH_MAX_FIELDS; field++)
		if ((meta->current.directory[field] != 0) != (flash_field_width(meta, field) > 0))
			return false;
	return true;
}

const char *
flash_meta_fault(const char *page)
{
	const FlashMeta *meta = flash_page_contents(page);
	const FlashGeneration *current = &meta->current;

	if (meta->magic != FLASH_MAGIC)
		return "The metapage has the wrong magic number";
	if (meta->dimensions < (flash_is_trained(current) ? 1 : 0) ||
		meta->dimensions > FLASH_MAX_DIMENSIONS)
		return "The metapage has an impossible number of dimensions";
	if (!has_sane_fields(meta))
		return "The metapage describes an impossible directory";
	if (current->number == 0 || current->number > meta->last_generation ||
		current->graph > FLASH_GRAPH_TAUMG || !is_sane_training(current) ||
		!flash_knows_coding(meta, current->coding) ||
		current->layout > (flash_may_be_compact(meta, current->coding) ? FLASH_LAYOUT_COMPACT
																	   : FLASH_LAYOUT_FAST) ||
		!(fabsf(current->trained_log_spacing) + fabsf(current->recent_log_spacing) <
		  MAX_LOG_ERROR) ||
		!(fabsf(current->trained_log_error) + fabsf(current->recent_log_error) < MAX_LOG_ERROR) ||
		flash_meta_layout(meta).size > (int) FLASH_PAGE_ROOM)
		return "The metapage describes an impossible graph";
	return NULL;
}

static const char *
further_rows_fault(const FlashNode *node, const FlashLayout *layout)
{
	FlashRowId rows[FLASH_MAX_NODE_ROWS];

	if (!flash_node_holds_row(node) ||
		node->further_rows > flash_further_room(layout, node->role) ||
		node->count > flash_node_capacity(layout, node))
		return "A node has an impossible number of rows";
	flash_get_further_rows(layout, node, rows);
	for (int i = 0; i < node->further_rows; i++)
		if (flash_tid_from_row(rows[i]).ip_posid == 0)
			return "A node has an invalid heap TID";
	return NULL;
}

/*
 * No distance from a sketch that passes is NaN. Integer levels are bounded by their type. Floats
 * should form a unit vector, and one square tests them all, since a NaN fails every comparison.
 */
static bool
is_sane_sketch(const FlashSketch *sketch, FlashSketchFormat format)
{
	const float *floats = flash_sketch_floats(sketch);

	return sketch->norm >= 0 && sketch->norm <= FLT_MAX && sketch->step >= 0 &&
		   sketch->step <= MAX_SKETCH_STEP && sketch->error >= 0 &&
		   sketch->error <= MAX_SKETCH_ERROR &&
		   (format.bits != FLASH_FLOAT_BITS ||
			flash_dot(floats, floats, format.coordinates) <= MAX_SKETCH_SQUARE);
}

const char *
flash_node_fault(const FlashNode *node, const FlashLayout *layout)
{
	if (node->state > FLASH_NODE_DEAD || node->role > FLASH_NODE_TWIN ||
		node->level >= FLASH_MAX_LEVELS || node->count > layout->capacity)
		return "A node has an impossible header";
	if (node->state != FLASH_NODE_FREE && flash_tid_from_row(node->row).ip_posid == 0)
		return "A node has an invalid heap TID";
	if (!is_sane_sketch(flash_node_sketch(layout, node), layout->sketch))
		return "A node has an impossible sketch";
	return node->further_rows > 0 ? further_rows_fault(node, layout) : NULL;
}

const char *
flash_unranked_fault(const FlashUnrankedPage *page, BlockNumber block)
{
	if (page->count > FLASH_UNRANKED_PER_PAGE ||
		(page->next != InvalidBlockNumber && page->next >= block))
		return "A list of keyless rows has an impossible header";
	for (uint32 i = 0; i < page->count; i++)
		if (page->rows[i].tid.ip_posid == 0 || page->rows[i].kind > FLASH_UNRANKED_NULL)
			return "A list of keyless rows has an invalid entry";
	return NULL;
}

const char *
flash_model_fault(const void *image, const FlashMeta *meta)
{
	const FlashModelHeader *header = image;

	if (flash_model_size(header) != meta->current.model_size ||
		header->coordinates != flash_space_coordinates(meta->dimensions) ||
		header->coding != meta->current.coding ||
		flash_code_bytes(header->coding, header->subspaces) != meta->current.code_bytes)
		return "The model does not match the metapage";
	return NULL;
}
