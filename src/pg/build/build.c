#include "postgres.h"

#include "utils/memutils.h"

#include "core/build/tuning.h"
#include "pg/base/settings.h"
#include "pg/build/build.h"
#include "pg/catalog/column.h"

/* A process itself; and the model, the queries and OpenBLAS's buffers. The allocator keeps some
 * too. */
#define PROCESS_OVERHEAD ((size_t) 5 * 1024 * 1024)
#define COORDINATE_OVERHEAD ((size_t) 6 * 1024)

typedef struct SharedOffsets
{
	size_t picked_rows;
	size_t regions;
	size_t outline_basis;
	size_t image;
	size_t coordination;
} SharedOffsets;

static SharedOffsets
shared_offsets(const FlashSpec *spec)
{
	FlashTraining training = flash_training_for(spec);
	FlashLayout nodes = flash_layout_for(spec, NULL);
	SharedOffsets offsets = {.picked_rows = CACHELINEALIGN(sizeof(FlashBuildShared))};

	offsets.regions =
		CACHELINEALIGN(offsets.picked_rows +
					   flash_payload_size(&nodes) * (FLASH_SAMPLE_ROWS + FLASH_MAX_TUNING_QUERIES));
	offsets.outline_basis = CACHELINEALIGN(offsets.regions + flash_regions_size(&nodes));
	offsets.image =
		CACHELINEALIGN(offsets.outline_basis + flash_outline_basis_size(nodes.sketch.coordinates));
	offsets.coordination = CACHELINEALIGN(offsets.image + flash_training_model_size(&training));
	return offsets;
}

size_t
flash_shared_size(const FlashSpec *spec, int participants)
{
	return shared_offsets(spec).coordination + sizeof(FlashCoordination) +
		   FLASH_MAILBOX_SIZE * participants;
}

void
flash_shared_init(FlashBuildShared *shared, const FlashSpec *spec, const FlashPoint *centre,
				  int kilobytes)
{
	shared->spec = *spec;
	shared->memory = (size_t) kilobytes * 1024;
	shared->centre_norm = centre->norm;
	memcpy(shared->centre, centre->direction,
		   sizeof(float) * flash_space_coordinates(spec->meta.dimensions));
	flash_coordination_init((void *) ((char *) shared + shared_offsets(spec).coordination));
}

void
flash_build_attach(FlashBuild *build, Relation index, FlashBuildShared *shared, FlashRole role)
{
	SharedOffsets offsets = shared_offsets(&shared->spec);
	uint8 *base = (uint8 *) shared;

	*build = (FlashBuild){
		.index = index,
		.spec = &shared->spec,
		.memory = shared->memory,
		.participant = {.shared = (FlashCoordination *) (base + offsets.coordination),
						.role = role},
		.kernels = flash_chosen_kernels(),
		.centre = {.norm = shared->centre_norm, .direction = shared->centre},
		.layout = flash_layout_for(&shared->spec, NULL),
		.picked_rows = base + offsets.picked_rows,
		.regions = (FlashRegions *) (base + offsets.regions),
		.outline_basis = (FlashOutlineBasis *) (base + offsets.outline_basis),
		.image = (FlashModelHeader *) (base + offsets.image),
	};
	flash_space_init(&build->space, flash_column(index).metric, shared->spec.meta.dimensions);
}

size_t
flash_work_memory(FlashBuild *build)
{
	int participants = flash_participant_count(&build->participant);
	size_t shared = flash_shared_size(build->spec, participants);
	size_t share = (build->memory - Min(shared, build->memory)) / participants;
	size_t overhead =
		share / 16 + PROCESS_OVERHEAD + COORDINATE_OVERHEAD * build->space.coordinates;

	return Max(share - Min(share, overhead), FLASH_PARTICIPANT_MEMORY / 2);
}

MemoryContext
flash_begin_scratch(void)
{
	return MemoryContextSwitchTo(
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw phase", ALLOCSET_DEFAULT_SIZES));
}

void
flash_end_scratch(MemoryContext caller)
{
	MemoryContextDelete(MemoryContextSwitchTo(caller));
}
