#include "postgres.h"

#include "pg/catalog/column.h"
#include "pg/insert/spec.h"
#include "pg/storage/meta.h"

/* In distances between near rows. More keeps more edges, until every list is full. */
#define DEFAULT_TAU 0.02

static FlashLayout
layout_with(const FlashSpec *spec, FlashCoding coding, int subspaces)
{
	FlashMeta meta = spec->meta;

	meta.current = (FlashGeneration){
		.capacity = 2 * spec->options.m,
		.code_bytes = flash_code_bytes(coding, subspaces),
		.coding = coding,
	};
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

	while (subspaces > 0 && (flash_code_bytes(coding, subspaces) > FLASH_MAX_TRAINED_BYTES ||
							 slots_with(spec, coding, subspaces) == 0))
		subspaces -= FLASH_SUBSPACE_UNIT;
	return subspaces;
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

/*
 * A code that is asked for and too long is cut down, but not to make room for factors. Whoever
 * shapes a codebook by hand is not given a coding that has none.
 */
static FlashCodeRoom
room_for(const FlashSpec *spec, FlashCoding coding)
{
	const FlashCodingMethods *methods = flash_codings[coding];
	const FlashOptions *options = &spec->options;
	int dimensions = spec->meta.dimensions;
	int limit = most_that_fit(spec, coding);

	if (methods->of_bits)
		return (FlashCodeRoom){
			0, options->coding == (int) coding
				   ? methods->fixed_subspaces(flash_space_coordinates(dimensions), limit)
				   : 0};
	if (!flash_knows_coding(&spec->meta, coding) ||
		(options->coding != FLASH_AUTO && options->coding != (int) coding) ||
		(options->subspaces > limit && methods->factor_bytes > 0))
		return (FlashCodeRoom){0};
	if (methods->fixed_subspaces == NULL)
		return (FlashCodeRoom){
			Min(options->subspaces, limit),
			most_worth_having(spec, coding, Min(flash_useful_subspaces(dimensions), limit))};
	if (options->subspaces > 0 || options->pca_dims > 0)
		return (FlashCodeRoom){0};
	return (FlashCodeRoom){0, methods->fixed_subspaces(flash_space_coordinates(dimensions), limit)};
}

FlashSpec
flash_spec(Relation index, int dimensions)
{
	FlashSpec spec = {.options = flash_index_options(index), .meta = flash_meta_read(index)};
	const FlashMetric *metric = flash_column(index).metric;
	int *coding = &spec.options.coding;

	if (dimensions > 0)
		spec.meta.dimensions = dimensions;
	if (flash_space_is_of_bits(metric, spec.meta.dimensions))
		*coding = (int) flash_bit_coding(metric);
	if (*coding != FLASH_AUTO && room_for(&spec, *coding).most == 0)
		*coding = FLASH_AUTO;
	spec.crowded = *coding != FLASH_AUTO && flash_codings[*coding]->for_crowds;
	return spec;
}

bool
flash_holds_bits(const FlashSpec *spec)
{
	return spec->options.coding != FLASH_AUTO && flash_codings[spec->options.coding]->of_bits;
}

void
flash_check_spec(Relation index, const FlashSpec *spec)
{
	const FlashOptions *options = &spec->options;
	int dimensions = spec->meta.dimensions;

	if (flash_holds_bits(spec))
	{
		if (flash_index_options(index).coding != FLASH_AUTO || options->subspaces > 0 ||
			options->pca_dims > 0)
			ereport(
				WARNING, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("coding, subspaces and pca_dims do not apply to index \"%s\"",
					   RelationGetRelationName(index)),
				errdetail("Strings of up to %d bits are their own codes.", FLASH_MAX_EXACT_BITS),
				errhint("Leave them out."));
		return;
	}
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
	if (options->coding != flash_index_options(index).coding)
		ereport(
			WARNING, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("index \"%s\" cannot have coding \"%s\"", RelationGetRelationName(index),
				   flash_codings[flash_index_options(index).coding]->name),
			errdetail(
				"Its nodes would not fit in a page, or subspaces or pca_dims rule it out. The coding is chosen from the data."),
			errhint("Leave out coding, subspaces and pca_dims, or lower m."));
}

FlashTraining
flash_training_for(const FlashSpec *spec)
{
	FlashTraining training = {
		.dimensions = spec->meta.dimensions,
		.components = Min(spec->options.pca_dims, spec->meta.dimensions),
		.crowded = spec->crowded,
	};

	for (FlashCoding coding = 0; coding < FLASH_CODINGS; coding++)
		training.codes[coding] = room_for(spec, coding);
	return training;
}

bool
flash_may_prove_crowded(const FlashSpec *spec)
{
	for (FlashCoding coding = 0; coding < FLASH_CODINGS && !spec->crowded; coding++)
		if (flash_codings[coding]->for_crowds && room_for(spec, coding).most > 0)
			return true;
	return false;
}

FlashLayout
flash_layout_for(const FlashSpec *spec, const FlashModel *model)
{
	FlashLayout largest = {0};

	if (model != NULL)
		return layout_with(spec, model->header->coding, model->header->subspaces);
	for (FlashCoding coding = 0; coding < FLASH_CODINGS; coding++)
	{
		FlashCodeRoom room = room_for(spec, coding);
		FlashLayout layout = layout_with(spec, coding, room.subspaces ? room.subspaces : room.most);

		if (room.most > 0 && flash_codings[coding]->for_crowds == spec->crowded &&
			layout.size > largest.size)
			largest = layout;
	}
	return largest;
}

FlashLayout
flash_bare_layout_for(const FlashSpec *spec, const FlashModel *model)
{
	FlashLayout layout = flash_layout_for(spec, model);

	return flash_layout((FlashNodeFormat){.code_bytes = layout.code_bytes,
										  .sketch = layout.sketch,
										  .sketch_is_code = model->methods->sketch_is_code,
										  .key_bytes = (int) flash_key_bytes(&layout)});
}

FlashLinkRule
flash_rule_for(const FlashOptions *options, const FlashGeneration *generation,
			   const FlashModel *model)
{
	double tau = options->tau >= 0 ? options->tau : DEFAULT_TAU;
	FlashLinkRule rule =
		generation->graph == FLASH_GRAPH_HNSW
			? flash_live_hnsw_rule(generation->capacity, options->ef_construction)
			: flash_monotonic_rule(model, options->ef_construction,
								   generation->graph == FLASH_GRAPH_TAUMG ? tau : 0);

	/* The new version of a row often has the code of the old. As a twin, no filter would see it. */
	rule.copies = 1;
	return rule;
}
