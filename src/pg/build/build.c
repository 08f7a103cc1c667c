#include "postgres.h"

#include "pg/base/settings.h"
#include "pg/build/build.h"
#include "pg/catalog/column.h"

typedef struct SharedLayout
{
	size_t payload_size;
	size_t payloads;
	size_t regions;
	size_t image;
	size_t size;
} SharedLayout;

static SharedLayout
shared_layout(const FlashSpec *spec)
{
	FlashTraining training = flash_training_for(spec);
	FlashLayout nodes = flash_layout_for(spec, NULL);
	SharedLayout layout;

	layout.payload_size = flash_payload_size(&nodes);
	layout.payloads = CACHELINEALIGN(sizeof(FlashBuildShared));
	layout.regions = CACHELINEALIGN(
		layout.payloads + layout.payload_size * (FLASH_SAMPLE_ROWS + FLASH_MAX_TUNING_QUERIES));
	layout.image = CACHELINEALIGN(layout.regions + flash_regions_size(&nodes));
	layout.size = layout.image + flash_training_model_size(&training);
	return layout;
}

size_t
flash_shared_size(const FlashSpec *spec)
{
	return shared_layout(spec).size;
}

void
flash_shared_init(FlashBuildShared *shared, const FlashSpec *spec, const FlashPoint *centre)
{
	memset(shared, 0, sizeof(*shared));
	flash_coordination_init(&shared->coordination);
	shared->spec = *spec;
	shared->centre_norm = centre->norm;
	memcpy(shared->centre, centre->direction,
		   sizeof(float) * flash_space_coordinates(spec->meta.dimensions));
	SpinLockInit(&shared->mutex);
	for (int query = 0; query < FLASH_MAX_TUNING_QUERIES; query++)
		flash_truth_init(&shared->truths[query]);
	for (int query = 0; query < FLASH_CROWDING_QUERIES; query++)
		flash_truth_init(&shared->spacings[query]);
	pg_atomic_init_u32(&shared->hits, 0);
	for (int region = 0; region < FLASH_MAX_REGIONS; region++)
		pg_atomic_init_u32(&shared->region_ends[region], 0);
	shared->calibration = flash_calibration_begin();
}

void
flash_build_attach(FlashBuild *build, Relation index, FlashBuildShared *shared, FlashRole role)
{
	SharedLayout layout = shared_layout(&shared->spec);

	*build = (FlashBuild){
		.index = index,
		.shared = shared,
		.participant = {.shared = &shared->coordination, .role = role},
		.kernels = flash_chosen_kernels(),
		.centre = {.norm = shared->centre_norm, .direction = shared->centre},
		.layout = flash_layout_for(&shared->spec, NULL),
		.payloads = (uint8 *) shared + layout.payloads,
		.regions = (FlashRegions *) ((char *) shared + layout.regions),
		.image = (FlashModelHeader *) ((char *) shared + layout.image),
		.rows = flash_spool(layout.payload_size),
	};
	flash_space_init(&build->space, flash_column(index).metric, shared->spec.meta.dimensions);
}

void
flash_build_detach(FlashBuild *build)
{
	flash_spool_close(&build->rows);
	flash_spool_close(&build->codes);
}

FlashGeneration
flash_build_generation(const FlashBuild *build, uint32 number)
{
	const FlashBuildShared *shared = build->shared;
	float4 log_error =
		(float4) (shared->log_error / (double) (shared->rows - build->queries.count));
	float4 log_spacing =
		shared->spec.meta.version >= 2 ? (float4) (shared->log_spacing / build->queries.count) : 0;
	FlashGeneration generation = {
		.number = number,
		.capacity = build->layout.capacity,
		.code_bytes = build->layout.code_bytes,
		.graph = shared->spec.options.graph,
		.trained_rows = shared->rows,
		.ef_search = shared->calibration.ef_search,
		.tuned_recall = (float4) shared->calibration.recall,
		.trained_log_error = log_error,
		.recent_log_error = log_error,
		.rows = shared->rows,
		.coding = build->model.coding,
		.layout = flash_layout_kind_for(&shared->spec, &build->model),
		.trained_log_spacing = log_spacing,
		.recent_log_spacing = log_spacing,
	};

	for (int level = 0; level < FLASH_MAX_LEVELS; level++)
		generation.entries[level] = FLASH_NO_NODE;
	return generation;
}
