#include "postgres.h"

#include "core/coding/offset.h"
#include "pg/insert/spec.h"

/* In distances between near rows. More keeps more edges, until every list is full. */
#define DEFAULT_TAU 0.02

static FlashMeta
meta_with(const FlashSpec *spec, FlashCoding coding, int subspaces)
{
	FlashMeta meta = spec->meta;

	meta.current = (FlashGeneration){
		.capacity = 2 * spec->options.m,
		.code_bytes = flash_code_bytes(coding, subspaces),
		.coding = coding,
	};
	return meta;
}

static FlashLayout
layout_with(const FlashSpec *spec, FlashCoding coding, int subspaces)
{
	FlashMeta meta = meta_with(spec, coding, subspaces);

	return flash_meta_layout(&meta);
}

static int
slots_with(const FlashSpec *spec, FlashCoding coding, int subspaces)
{
	FlashLayout layout = layout_with(spec, coding, subspaces);

	return flash_slots_per_page(&layout);
}

/* Zero if none do. */
static int
most_that_fit(const FlashSpec *spec, FlashCoding coding)
{
	int subspaces = FLASH_MAX_SUBSPACES;

	while (subspaces > 0 && (flash_code_bytes(coding, subspaces) > FLASH_MAX_CODE_BYTES ||
							 slots_with(spec, coding, subspaces) == 0))
		subspaces -= FLASH_SUBSPACE_UNIT;
	return subspaces;
}

void
flash_check_spec(const FlashSpec *spec)
{
	const FlashOptions *options = &spec->options;
	int dimensions = spec->meta.dimensions;

	if (options->pca_dims > dimensions)
		ereport(WARNING, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("pca_dims is %d, but the vectors have only %d dimensions", options->pca_dims,
					   dimensions),
				errdetail("The index uses %d.", dimensions),
				errhint("Lower pca_dims, or leave it out to have it chosen from the data."));
	if (options->subspaces > most_that_fit(spec, FLASH_CODING_PLAIN))
		ereport(WARNING, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("a node with m = %d and subspaces = %d does not fit in a page", options->m,
					   options->subspaces),
				errdetail("The index uses %d subspaces.", most_that_fit(spec, FLASH_CODING_PLAIN)),
				errhint("Lower m or subspaces."));
}

/* A code up to an eighth shorter is worth one more node in each page. */
static int
most_worth_having(const FlashSpec *spec, FlashCoding coding, int useful)
{
	int most = useful;

	for (int fewer = useful; fewer > 0 && 8 * fewer >= 7 * useful; fewer -= FLASH_SUBSPACE_UNIT)
		if (slots_with(spec, coding, fewer) > slots_with(spec, coding, most))
			most = fewer;
	return most;
}

/* Version 1 has only plain codes. Whoever shapes a codebook by hand is not given offset codes. */
static FlashCodeRoom
room_for(const FlashSpec *spec, FlashCoding coding)
{
	const FlashOptions *options = &spec->options;
	int dimensions = spec->meta.dimensions;
	int limit = most_that_fit(spec, coding);

	if (coding != FLASH_CODING_PLAIN && (spec->meta.version < 2 || options->subspaces > limit))
		return (FlashCodeRoom){0};
	if (coding != FLASH_CODING_OFFSET)
		return (FlashCodeRoom){
			Min(options->subspaces, limit),
			most_worth_having(spec, coding, Min(flash_useful_subspaces(dimensions), limit))};
	if (options->subspaces > 0 || options->pca_dims > 0 || limit < FLASH_MIN_OFFSET_SUBSPACES)
		return (FlashCodeRoom){0};
	return (FlashCodeRoom){
		.most = Min(flash_offset_subspaces(flash_space_coordinates(dimensions)), limit)};
}

FlashTraining
flash_training_for(const FlashSpec *spec)
{
	FlashTraining training = {
		.dimensions = spec->meta.dimensions,
		.components = Min(spec->options.pca_dims, spec->meta.dimensions),
	};

	for (FlashCoding coding = 0; coding < FLASH_CODINGS; coding++)
		training.codes[coding] = room_for(spec, coding);
	Assert(training.codes[FLASH_CODING_PLAIN].most > 0);
	return training;
}

bool
flash_may_try_offsets(const FlashSpec *spec)
{
	return !spec->offsets && room_for(spec, FLASH_CODING_OFFSET).most > 0;
}

static FlashLayout
largest_layout(const FlashSpec *spec, FlashCoding coding)
{
	FlashCodeRoom room = room_for(spec, coding);

	return layout_with(spec, coding, room.subspaces ? room.subspaces : room.most);
}

FlashLayout
flash_layout_for(const FlashSpec *spec, const FlashModel *model)
{
	FlashLayout plain;
	FlashLayout direction;

	if (model != NULL)
		return layout_with(spec, model->coding, model->header->subspaces);
	if (spec->offsets)
		return largest_layout(spec, FLASH_CODING_OFFSET);
	plain = largest_layout(spec, FLASH_CODING_PLAIN);
	direction = largest_layout(spec, FLASH_CODING_DIRECTION);
	return plain.size >= direction.size ? plain : direction;
}

FlashLayoutKind
flash_layout_kind_for(const FlashSpec *spec, const FlashModel *model)
{
	FlashMeta meta = meta_with(spec, model->coding, model->header->subspaces);

	return flash_may_be_compact(&meta) ? spec->options.layout : FLASH_LAYOUT_FAST;
}

FlashLinkRule
flash_rule_for(const FlashOptions *options, const FlashGeneration *generation,
			   const FlashModel *model)
{
	double tau = options->tau >= 0 ? options->tau : DEFAULT_TAU;

	if (generation->graph == FLASH_GRAPH_HNSW)
		return flash_live_hnsw_rule(generation->capacity, options->ef_construction);
	return flash_monotonic_rule(model, options->ef_construction,
								generation->graph == FLASH_GRAPH_TAUMG ? tau : 0);
}
