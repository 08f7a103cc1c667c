#include "postgres.h"

#include <sys/statvfs.h>

#include "access/parallel.h"
#include "miscadmin.h"
#include "storage/dsm_impl.h"

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "pg/build/writer.h"
#include "pg/build/workspace.h"

#define MEGABYTE ((size_t) 1024 * 1024)

/* Left free in /dev/shm for parallel queries and statistics. */
#define SHARED_MEMORY_HEADROOM (16 * MEGABYTE)

bool
flash_shared_memory_has_room(size_t size)
{
	struct statvfs status;

	if (dynamic_shared_memory_type != DSM_IMPL_POSIX || statvfs("/dev/shm", &status) != 0)
		return true;
	return (uint64) status.f_bavail * status.f_frsize >= size + SHARED_MEMORY_HEADROOM;
}

static void
open_store(FlashBuild *build, FlashStore *store, FlashNodeId first)
{
	build->store = store;
	build->layers = flash_layers(first, build->shared->rows - build->queries.count);
}

/* Slots past layer 0 must read as free until they are used. */
static void
clear_spare_slots(FlashBuild *build)
{
	for (FlashNodeId id = build->layers.rows; id < build->slots; id++)
	{
		CHECK_FOR_INTERRUPTS();
		memset(flash_write(build->store, id), 0, build->layout.size);
		flash_commit(build->store);
	}
}

void
flash_workspace_open_private(FlashBuild *build)
{
	build->private_memory = flash_alloc(flash_arena_size(&build->layout, build->slots));
	flash_arena_create(build->private_memory, build->slots);
	flash_arena_attach(&build->arena, build->private_memory, &build->layout);
	open_store(build, &build->arena.store, 0);
	clear_spare_slots(build);
}

/* Say what would be faster, if it is not to be an arena. */
static bool
arena_fits(FlashBuild *build, int participants)
{
	size_t arena = flash_arena_size(&build->layout, build->slots);
	size_t needed = arena + flash_shared_size(&build->shared->spec) +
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
					FLASH_DIVIDE_UP(arena + SHARED_MEMORY_HEADROOM, MEGABYTE)));
	else
		return true;
	return false;
}

static void
open_pages(FlashBuild *build)
{
	FlashMeta meta = flash_meta_read(build->index);

	flash_fill_node_pages(build, false);
	flash_barrier(&build->participant);
	flash_graph_init(&build->pages, build->index, &meta, &build->model);
	build->pages.unlogged = true;
	build->layout = build->pages.store.layout;
	open_store(build, &build->pages.store,
			   build->shared->first_block * build->pages.slots_per_page);
}

/* The part of a shared arena that this participant makes and frees, if there are so many. */
static int
own_part(FlashBuild *build)
{
	return flash_is_leader(&build->participant) ? 0 : ParallelWorkerNumber + 1;
}

/* dsm_create() allocates every page there and then, so the participants share that work. */
static void
open_segments(FlashBuild *build, int participants)
{
	void *memory[FLASH_ARENA_STRIPES];
	int own = own_part(build);

	build->parts = Min(participants, FLASH_ARENA_STRIPES);
	if (own < build->parts)
	{
		build->segments[own] =
			dsm_create(flash_arena_part_size(&build->layout, build->slots, own, build->parts), 0);
		build->shared->segments[own] = dsm_segment_handle(build->segments[own]);
	}
	if (own == 0)
		flash_arena_create(dsm_segment_address(build->segments[own]), build->slots);
	flash_barrier(&build->participant);
	for (int part = 0; part < build->parts; part++)
	{
		if (part != own)
			build->segments[part] = dsm_attach(build->shared->segments[part]);
		if (build->segments[part] == NULL)
		{
			/* Its maker has failed, and that error is the better one to report. */
			CHECK_FOR_INTERRUPTS();
			ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					errmsg("could not map dynamic shared memory segment"));
		}
		memory[part] = dsm_segment_address(build->segments[part]);
	}
	flash_arena_attach_parts(&build->arena, memory, build->parts, &build->layout);
	open_store(build, &build->arena.store, 0);
	if (flash_is_leader(&build->participant))
		clear_spare_slots(build);
}

void
flash_workspace_open(FlashBuild *build)
{
	int participants = flash_participant_count(&build->participant);

	if (flash_is_leader(&build->participant))
	{
		flash_start_generation(build);
		build->shared->in_pages = !arena_fits(build, participants);
	}
	flash_barrier(&build->participant);
	if (build->shared->in_pages)
		open_pages(build);
	else if (participants > 1)
		open_segments(build, participants);
	else
		flash_workspace_open_private(build);
}

void
flash_workspace_barrier(FlashBuild *build)
{
	flash_barrier(&build->participant);
	if (build->shared->in_pages)
		build->pages.meta = flash_meta_read(build->index);
}

/* Whoever is the last to unmap a segment does the work of freeing its pages. */
static void
close_segments(FlashBuild *build)
{
	int own = own_part(build);

	for (int part = 0; part < build->parts; part++)
		if (part != own)
			dsm_detach(build->segments[part]);
	flash_barrier(&build->participant);
	if (own < build->parts)
		dsm_detach(build->segments[own]);
}

void
flash_workspace_close(FlashBuild *build)
{
	if (build->shared->in_pages)
		flash_graph_unpin(&build->pages);
	else if (build->parts > 0)
		close_segments(build);
	else
		flash_free(build->private_memory);
	build->store = NULL;
}
