#include "postgres.h"

#include "miscadmin.h"

#include "core/base/arithmetic.h"
#include "pg/build/parallel.h"
#include "pg/build/workspace.h"
#include "pg/storage/graph.h"

#define MEGABYTE ((size_t) 1024 * 1024)

/* Say what would be faster, if it is not to be an arena. */
static bool
arena_fits(FlashBuild *build, FlashNodeId slots, int participants)
{
	size_t arena = flash_arena_size(&build->layout, slots);
	size_t needed = arena + flash_shared_size(build->spec, participants) +
					(size_t) participants * FLASH_PARTICIPANT_MEMORY;
	const char *name = RelationGetRelationName(build->index);

	if (needed > (size_t) maintenance_work_mem * 1024)
		ereport(
			NOTICE,
			errmsg(
				"building index \"%s\" in shared buffers, as its graph does not fit in maintenance_work_mem",
				name),
			errhint("The build would be fastest with maintenance_work_mem of %zuMB.",
					FLASH_DIVIDE_UP(needed, MEGABYTE)));
	else if (participants > 1 && !flash_shared_memory_has_room(arena))
		ereport(
			NOTICE,
			errmsg("building index \"%s\" in shared buffers, as its graph does not fit in /dev/shm",
				   name),
			errhint("The build would be fastest with %zuMB free there; in Docker, set --shm-size.",
					FLASH_DIVIDE_UP(arena + FLASH_SHARED_MEMORY_HEADROOM, MEGABYTE)));
	else
		return true;
	return false;
}

/* Nobody else uses the index yet, so its metapage can hold the entries for all participants. */
static void
open_pages(FlashWorkspace *workspace, FlashBuild *build, const FlashWriter *writer)
{
	const FlashMeta *meta = &writer->graph.meta;
	FlashSteps steps;

	if (flash_is_leader(&build->participant))
		flash_meta_install(build->index, meta);
	while (flash_claim_steps(&build->participant, writer->pages, 1, &steps))
	{
		Buffer buffer = ReadBufferExtended(build->index, MAIN_FORKNUM, writer->first + steps.first,
										   RBM_ZERO_AND_LOCK, NULL);

		flash_page_init(BufferGetPage(buffer), FLASH_PAGE_NODES, meta->current.number);
		MarkBufferDirty(buffer);
		UnlockReleaseBuffer(buffer);
	}
	flash_graph_init(&workspace->pages, build->index, meta, &build->model);
	workspace->pages.unlogged = true;
	workspace->store = &workspace->pages.store;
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

/* Slots past layer 0 must read as free until they are used. */
static void
clear_spare_slots(FlashStore *store, FlashNodeId first, FlashNodeId end)
{
	for (FlashNodeId id = first; id < end; id++)
	{
		CHECK_FOR_INTERRUPTS();
		memset(flash_write(store, id), 0, store->layout.size);
		flash_commit(store);
	}
}

void
flash_workspace_open(FlashWorkspace *workspace, FlashBuild *build, const FlashWriter *writer,
					 uint32 rows)
{
	int participants = flash_participant_count(&build->participant);
	bool in_pages = build->participant.role == FLASH_ROLE_LEADER &&
					!arena_fits(build, writer->slots, participants);

	flash_broadcast(&build->participant, &in_pages, sizeof(in_pages));
	*workspace = (FlashWorkspace){
		.store = &workspace->arena.store,
		.layers = flash_layers(in_pages ? flash_placed_id(writer, 0) : 0, rows),
	};
	if (in_pages)
		open_pages(workspace, build, writer);
	else if (participants > 1)
		open_segments(workspace, build, writer->slots, participants);
	else
	{
		workspace->private_memory = flash_alloc(flash_arena_size(&build->layout, writer->slots));
		flash_arena_create(workspace->private_memory, writer->slots);
		flash_arena_attach(&workspace->arena, workspace->private_memory, &build->layout);
	}
	if (!in_pages && flash_is_leader(&build->participant))
		clear_spare_slots(workspace->store, rows, writer->slots);
}

void
flash_workspace_barrier(FlashWorkspace *workspace, FlashParticipant *participant)
{
	flash_barrier(participant);
	if (workspace->pages.unlogged)
		workspace->pages.meta = flash_meta_read(workspace->pages.index);
}

/* Whoever is the last to unmap a segment does the work of freeing its pages. */
void
flash_workspace_close(FlashWorkspace *workspace, FlashParticipant *participant)
{
	int own = flash_rank(participant);

	if (workspace->pages.unlogged)
		flash_graph_unpin(&workspace->pages);
	if (workspace->private_memory != NULL)
		flash_free(workspace->private_memory);
	for (int part = 0; part < workspace->parts; part++)
		if (part != own)
			dsm_detach(workspace->segments[part]);
	flash_barrier(participant);
	if (own < workspace->parts)
		dsm_detach(workspace->segments[own]);
}
