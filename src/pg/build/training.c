#include "postgres.h"

#include "pg/build/rows.h"
#include "pg/build/training.h"

/* Fewer make regions costly to assign; more, and a region no longer stays in the CPU's cache. */
#define ROWS_PER_REGION 1024

void
flash_report_no_algebra(int level, Relation index, const char *reason)
{
	ereport(level, errcode(ERRCODE_UNDEFINED_FILE),
			errmsg("index \"%s\" cannot be trained without OpenBLAS and LAPACKE",
				   RelationGetRelationName(index)),
			errdetail_internal("%s", reason),
			errhint("Install them on the server; on Debian they are libopenblas0 and liblapacke."));
}

static void
attach_model(FlashBuild *build)
{
	flash_model_attach(&build->model, build->image);
	build->computer = flash_distance_computer(&build->model, build->kernels);
	build->layout = flash_layout_for(&build->shared->spec, &build->model);
	build->page_layout = flash_page_layout_for(&build->shared->spec, &build->model);
}

static void
train(FlashBuild *build)
{
	FlashTraining training = flash_training_for(&build->shared->spec);
	FlashEncoder encoder;
	uint8 *codes;

	training.rows = build->shared->rows;
	if (!flash_train(&training, &build->sample, &build->centre, build->image))
		ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
				errmsg("could not find the principal components for index \"%s\"",
					   RelationGetRelationName(build->index)),
				errdetail("OpenBLAS or LAPACK returned a wrong result."),
				errhint("Update OpenBLAS, or set OPENBLAS_CORETYPE in the server's environment."));
	attach_model(build);

	codes = palloc((size_t) build->sample.count * build->model.own_code_bytes);
	flash_encoder_init(&encoder, &build->model, build->kernels);
	flash_encode(&encoder, &build->sample, codes);
	flash_regions_train(build->regions, &build->computer, codes, build->sample.count,
						(int) (build->shared->rows / ROWS_PER_REGION));
	flash_encoder_free(&encoder);
	pfree(codes);
}

bool
flash_build_train(FlashBuild *build, uint64 min_rows)
{
	FlashBuildShared *shared = build->shared;
	uint64 slots;

	SpinLockAcquire(&shared->mutex);
	build->first_row = shared->rows;
	shared->rows += build->rows.count;
	SpinLockRelease(&shared->mutex);

	flash_enter_phase(&build->participant, FLASH_PHASE_TRAIN, 0);
	if (shared->rows < min_rows)
		return false;
	flash_pick_rows(build);
	slots = flash_layer_slots(shared->rows - build->queries.count) + build->queries.count;
	build->slots = flash_first_node(build->index, slots, 1);

	flash_barrier(&build->participant);
	if (flash_is_leader(&build->participant))
		train(build);
	flash_barrier(&build->participant);
	attach_model(build);
	return true;
}
