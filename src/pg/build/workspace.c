#include "postgres.h"

#include "miscadmin.h"
#include "utils/rel.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "pg/build/parallel.h"
#include "pg/build/workspace.h"

#define MEGABYTE ((size_t) 1024 * 1024)

bool
flash_workspace_fits(FlashBuild *build, FlashNodeId slots, int level)
{
	int participants = flash_participant_count(&build->participant);
	size_t arena = flash_arena_size(&build->layout, slots);
	size_t needed = arena + flash_shared_size(build->spec, participants) +
					participants * FLASH_PARTICIPANT_MEMORY;
	const char *name = RelationGetRelationName(build->index);

	if (needed > build->memory)
		ereport(
			level,
			errmsg(
				"building index \"%s\" by partitions, as its graph does not fit in maintenance_work_mem",
				name),
			errhint("A build by insertion needs maintenance_work_mem of %zuMB.",
					FLASH_DIVIDE_UP(needed, MEGABYTE)));
	else if (participants > 1 && !flash_shared_memory_has_room(arena))
		ereport(level,
				errmsg("building index \"%s\" by partitions, as its graph does not fit in /dev/shm",
					   name),
				errhint("A build by insertion needs %zuMB free there; in Docker, set --shm-size.",
						FLASH_DIVIDE_UP(arena + FLASH_SHARED_MEMORY_HEADROOM, MEGABYTE)));
	else
		return true;
	return false;
}

/* dsm_create() allocates every page there and then, so the participants share that work. */
static void
open_segments(FlashWorkspace *workspace, FlashBuild *build, FlashNodeId slots, int participants)
{
	void *memory[FLASH_ARENA_STRIPES];
	int own = flash_rank(&build->participant);
	dsm_handle handle = DSM_HANDLE_INVALID;
	dsm_handle *handles;

	workspace->parts = Min(participants, FLASH_ARENA_STRIPES);
	if (own < workspace->parts)
	{
		workspace->segments[own] =
			dsm_create(flash_arena_part_size(&build->layout, slots, own, workspace->parts), 0);
		handle = dsm_segment_handle(workspace->segments[own]);
	}
	if (own == 0)
		flash_arena_create(dsm_segment_address(workspace->segments[own]), slots);
	handles = flash_gather(&build->participant, &handle, sizeof(handle));
	for (int part = 0; part < workspace->parts; part++)
	{
		if (part != own && (workspace->segments[part] = dsm_attach(handles[part])) == NULL)
		{
			/* Its maker has failed, and that error is the better one to report. */
			CHECK_FOR_INTERRUPTS();
			ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					errmsg("could not map dynamic shared memory segment"));
		}
		memory[part] = dsm_segment_address(workspace->segments[part]);
	}
	flash_arena_attach_parts(&workspace->arena, memory, workspace->parts, &build->layout);
}

void
flash_workspace_open(FlashWorkspace *workspace, FlashBuild *build, FlashNodeId slots)
{
	int participants = flash_participant_count(&build->participant);

	*workspace = (FlashWorkspace){0};
	if (participants > 1)
	{
		open_segments(workspace, build, slots, participants);
		return;
	}
	workspace->private_memory = flash_alloc(flash_arena_size(&build->layout, slots));
	flash_arena_create(workspace->private_memory, slots);
	flash_arena_attach(&workspace->arena, workspace->private_memory, &build->layout);
}

/* Whoever is the last to unmap a segment does the work of freeing its pages. */
void
flash_workspace_close(FlashWorkspace *workspace, FlashParticipant *participant)
{
	int own = flash_rank(participant);

	if (workspace->private_memory != NULL)
		flash_free(workspace->private_memory);
	for (int part = 0; part < workspace->parts; part++)
		if (part != own)
			dsm_detach(workspace->segments[part]);
	flash_barrier(participant);
	if (own < workspace->parts)
		dsm_detach(workspace->segments[own]);
}
